"""The search for the voltage at which the chip switches."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from hil.bench.parts import Parts
from hil.bench.sources import FORCE_LIMIT
from hil.errors import InputError
from hil.spec.reading import Reading
from hil.spec.units import format_quantity
from hil.visa.source import Source


@dataclass
class Search:
    parts: Parts
    pin: str
    start: float
    tripped: Callable[[], object]
    reset: Callable[[], object] | None
    limit: float

    def towards(self, stop: float, resolution: float) -> Reading:
        if resolution <= 0:
            raise InputError("a threshold search needs a resolution above zero")
        if self._trips(self.start):
            return self._unfound(self.start, "has already switched at")
        if not self._trips(stop):
            return self._unfound(stop, "does not switch up to")
        near, far, armed = self.start, stop, False
        while True:
            if not armed and self._trips(self.start):
                return self._unfound(self.start, "does not switch back at")
            if abs(far - near) <= resolution:
                return self._between(near, far)
            middle = (near + far) / 2
            armed = not self._trips(middle)
            if armed:
                near = middle
            else:
                far = middle

    def _put(self, volts: float) -> None:
        if self.pin in self.parts.rig.fixture.supplies:
            self.parts.sources.supply(self.pin, volts)
        else:
            self.parts.sources.force(self.pin, volts, self.limit)
        if volts == self.start and self.reset:
            self.reset()

    def _trips(self, volts: float) -> bool:
        self._put(volts)
        self.parts.settling.wait()
        return bool(self.tripped())

    def _unfound(self, volts: float, why: str) -> Reading:
        self._put(volts)
        self.parts.proofs.contact(self.pin)
        problem = f"{self.pin} {why} {format_quantity(volts, 'V')}"
        return self.parts.proofs.vouched(Reading(volts, "V", problem=problem, absent=True))

    def _worth_measuring(self, setting: Reading, half: float) -> bool:
        """By hand it costs moves. That the chip switched has already proved the source's lead."""
        fixture = self.parts.rig.fixture
        if not any(map(fixture.moved_by_hand, fixture.terminals(self.pin, ("dmm",)))):
            return True
        carries_current = self.pin in fixture.supplies or self.limit > FORCE_LIMIT  # so its leads drop some voltage
        return carries_current or setting.uncertainty > abs(half)

    def _between(self, near: float, far: float) -> Reading:
        """A source is less exact than the DMM, so the last setting that did not trip is measured if it can be."""
        parts, half = self.parts, (far - near) / 2
        self._put(near)  # not a trial: `tripped` may move the pin, as it must to clock something in
        source = parts.rig.use(parts.sources.applied[self.pin].terminal.role, Source)
        setting = source.accuracy(near)
        if self._worth_measuring(setting, half):
            setting = parts.proofs.contact(self.pin) or setting
        edge = parts.proofs.vouched(replace(setting + half, uncertainty=setting.uncertainty + abs(half)))
        self._put(self.start)
        return edge
