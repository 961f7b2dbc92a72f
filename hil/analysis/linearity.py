"""Static linearity of a converter, against the line through its end points."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

from hil.errors import InputError
from hil.spec.reading import Reading, Value


class Linearity:
    """`readings[i]` is the output at `codes[i]`. Results come in the order of the codes, lowest first."""

    def __init__(
        self, codes: Sequence[int], readings: Sequence[Reading], ideal: Callable[[int], Value] | None = None
    ) -> None:
        if len(codes) != len(readings):
            raise InputError(f"linearity needs a reading for each code, not {len(readings)} for {len(codes)}")
        if len(codes) < 2 or len(set(codes)) < len(codes):
            raise InputError("linearity needs at least two codes, each given once")
        self._output = dict(sorted(zip(codes, readings, strict=True)))
        self._ideal = ideal
        self.codes = list(self._output)
        self._first, self._last = self.codes[0], self.codes[-1]
        self.lsb = (self._output[self._last] - self._output[self._first]) / (self._last - self._first)

    def steps(self) -> list[Reading]:
        """The change from each code to the next, wherever both were measured."""
        return [self._output[b] - self._output[a] for a, b in pairwise(self.codes) if b == a + 1]

    def dnl(self) -> list[Reading]:
        """One for each of `steps()`. Below -1 LSB the converter is not monotonic."""
        return [step.in_units_of(self.lsb) - 1 for step in self.steps()]

    def inl(self) -> list[Reading]:
        """One for each code."""
        first, last = self._output[self._first], self._output[self._last]
        errors = []
        for code, reading in self._output.items():
            along = (code - self._first) / (self._last - self._first)
            errors.append((reading - first * (1 - along) - last * along).in_units_of(self.lsb))
        return errors

    @property
    def offset_error(self) -> Reading:
        """At the lowest code, in ideal LSB."""
        return self._error(self._first)

    @property
    def gain_error(self) -> Reading:
        """At the highest code once the offset is taken off, in ideal LSB."""
        return self._error(self._last) - self.offset_error

    def _error(self, code: int) -> Reading:
        if self._ideal is None:
            raise InputError("offset and gain error need `ideal`, the output that each code should give")
        first, last = (Reading.of(self._ideal(end), self.lsb.unit) for end in (self._first, self._last))
        return (self._output[code] - self._ideal(code)).in_units_of((last - first) / (self._last - self._first))


def extremes(readings: Iterable[Reading]) -> tuple[Reading, Reading]:
    """The lowest and the highest. One invalid reading makes both invalid, since it might have been either."""
    found = list(readings)
    if not found:
        raise InputError("there are no readings to take the extremes of")
    if invalid := [reading for reading in found if not reading.valid]:
        worst = min(invalid, key=lambda reading: reading.absent)  # a bench fault comes before a silent chip
        return worst, worst
    return min(found, key=float), max(found, key=float)
