"""Take a reading on the range, and over the time, that the needed uncertainty calls for."""

from collections.abc import Callable
from math import ceil, nan

from hil.spec.profile import Profile, Range
from hil.spec.reading import OVERLOAD, Reading
from hil.visa.instrument import Instrument

BURDEN = 0.025  # the most that a current range may take from the supply, in volts
FUNCTIONS = {"V": "voltage", "A": "current"}


def reading(profile: Profile, span: Range, value: float, unit: str, nplc: float | None = None) -> Reading:
    if abs(value) >= OVERLOAD:
        return Reading(nan, unit, problem=f"overload on the {profile.model}")
    return Reading(value, unit, profile.uncertainty(span, value, nplc), confirmed=profile.is_confirmed(span, nplc))


def averaged(read: Callable[[], float], cycles: float, nplc: float) -> float:
    """Over at least `cycles` of the mains, which may take several readings. One overload makes the whole so."""
    values = [read() for _ in range(max(ceil(cycles / nplc - 1e-6), 1))]
    return next((value for value in values if abs(value) >= OVERLOAD), sum(values) / len(values))


def ranged(profile: Profile, size: float, within: float | None, read: Callable[[Range, float], Reading]) -> Reading:
    """Read a voltage of about `size`, and again if that guess overloads or leaves the reading too coarse."""
    span = profile.range_for(profile.voltage, size * 1.05)
    found = read(span, size)
    while not found.valid and span.range < profile.voltage[-1].range:
        span = next(higher for higher in profile.voltage if higher.range > span.range)
        found = read(span, span.range)
    if found.valid and (within is None or found.uncertainty > within):
        size = abs(found.value) + found.uncertainty
        if (finer := profile.range_for(profile.voltage, size * 1.05)).range < span.range:
            again = read(finer, size)
            return again if again.valid else found
    return found


class Dmm(Instrument):
    required = {"voltage": "", "voltage_range": "range", "voltage_nplc": "nplc", "read?": ""}
    optional = {"current": "", "current_range": "range", "current_nplc": "nplc", "resistance?": ""}
    tables = ("voltage", "integration")
    timings = ()

    @classmethod
    def vet(cls, profile: Profile) -> None:
        super().vet(profile)
        if profile.current:
            cls.need(profile, "current", "current_range", "current_nplc")
        for span in profile.current:
            if span.shunt is None:
                raise profile.mistake("current", f"the {span.range:g} A range needs its shunt")

    def _settings(self, unit: str, span: Range, nplc: float) -> list[str]:
        name = FUNCTIONS[unit]
        lines = self.unless_held("function", self.lines(name))
        lines = lines + self.unless_held((name, "range"), self.lines(f"{name}_range", range=span.range))
        return lines + self.unless_held((name, "nplc"), self.lines(f"{name}_nplc", nplc=nplc))

    def _nplc(self, span: Range, size: float, within: float | None, over: float) -> float:
        return self.profile.nplc_for(span, size, within, over * self.mains * (1 - 1e-9))

    def read(self, unit: str, span: Range, nplc: float, over: float = 0.0) -> Reading:
        self.link.send(self._settings(unit, span, nplc))
        value = averaged(lambda: self.link.number(self.lines("read?"), 2 * nplc / self.mains), over * self.mains, nplc)
        return reading(self.profile, span, value, unit, nplc)

    def prepare(self, size: float, within: float | None, over: float = 0.0) -> None:
        """Start setting up for `voltage`, while relays move."""
        span = self.profile.range_for(self.profile.voltage, size * 1.05)
        self.link.post(self._settings("V", span, self._nplc(span, size, within, over)))

    def voltage(self, size: float, within: float | None, over: float = 0.0) -> Reading:
        return ranged(
            self.profile, size, within, lambda span, v: self.read("V", span, self._nplc(span, v, within, over), over)
        )

    def glance(self, size: float) -> Reading:
        """The quickest reading, on the range that holds `size`."""
        return self.read(
            "V", self.profile.range_for(self.profile.voltage, size * 1.05), self.profile.integration[0].nplc
        )

    def _coarse(self) -> Range:
        return self.profile.range_for(self.profile.current, 1.0)

    def prepare_current(self) -> None:
        """The high range has the small shunt, which must be in place before the supply is sent through it."""
        self.link.send(self._settings("A", self._coarse(), self.profile.integration[0].nplc))

    def current(self, within: float | None, over: float = 0.0) -> Reading:
        """On the finest range whose shunt does not pull the supply down."""
        first = self.read("A", self._coarse(), self._nplc(self._coarse(), 0.0, 1.0, over), over)
        if not first.valid:
            return first
        size = abs(first.value) + first.uncertainty
        for _ in range(2):
            fitting = (r for r in self.profile.current if size <= r.range and size * (r.shunt or 1e9) <= BURDEN)
            span = next(fitting, self._coarse())
            found = self.read("A", span, self._nplc(span, size, within, over), over)
            if (
                not found.valid
                or found.uncertainty <= (within or abs(found.value) / 200)
                or size < 2 * abs(found.value)
            ):
                break
            size = abs(found.value) + found.uncertainty
        return found

    def is_open_circuit(self) -> bool:
        if not self.has("resistance?"):
            return False
        self.forget()
        return self.link.number(self.lines("resistance?"), 0.5) >= OVERLOAD
