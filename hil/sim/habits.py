"""The time that some models need between messages. Only the in-process bench has these: its clock is exact."""

from typing import NamedTuple

from hil.sim.instruments.base import BenchInstrument


class _Needs(NamedTuple):
    """In seconds. Public drivers allow a little more than each; what happens with less is not documented."""

    first_reply: float = 0.0  # from a new connection to its first reply
    after_reset: float = 0.0  # what comes sooner after *RST is lost, also on the same line
    between: float = 0.0  # a message that comes sooner after the one before is lost


_NEEDS = {"DSOX3024A": _Needs(first_reply=9.5, after_reset=0.9), "F4T": _Needs(between=0.45)}


class Habits:
    """Stands before one instrument's input."""

    def __init__(self, instrument: BenchInstrument) -> None:
        self._instrument, self._clock = instrument, instrument.clock
        self._needs = _NEEDS.get(instrument.model, _Needs())
        self.awake_at = 0.0
        self._deaf_until = 0.0

    def connected(self) -> None:
        self.awake_at = self._clock.time + self._needs.first_reply

    def write(self, data: bytes) -> None:
        if self._clock.time < self._deaf_until:
            return
        deaf_for = self._needs.between
        if self._needs.after_reset and (place := data.upper().find(b"*RST")) >= 0:
            data, deaf_for = data[:place] + b"*RST\n", self._needs.after_reset
        self._instrument.write(data)
        self._deaf_until = self._clock.time + deaf_for
