"""A single-shot capture: stop, arm, wait until armed, stimulate, wait with a deadline, read."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import ceil, floor, isfinite, log10
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.analysis.waveform import Waveform
from hil.errors import BenchError, InputError
from hil.visa.instrument import Instrument


class NoTrigger(BenchError):
    pass


class Vertical(NamedTuple):
    name: str
    scale: float  # volts a division, of eight
    centre: float
    ac: bool


@dataclass(frozen=True)
class Shot:
    channels: dict[int, Vertical]
    first: float  # the time of the first sample wanted, from the trigger
    span: float
    points: int  # at least, where the sample rate allows
    source: int
    level: float
    rising: bool


class Record(NamedTuple):
    volts: NDArray[np.float64]
    start: float
    interval: float
    step: float  # volts a code
    clipped: bool


def rounded_up(value: float, steps: tuple[float, ...] = (1, 2, 5, 10)) -> float:
    decade = 10.0 ** floor(log10(value))
    return float(f"{next(step for step in steps if step * decade >= value * (1 - 1e-9)) * decade:.3g}")


class Scope(Instrument):
    """A dialect supplies the steps."""

    tables = ("scope",)
    timings = ("setup", "arm")
    probe = 10.0

    def arm(self, shot: Shot) -> None:
        """Stop, forget old events, set everything up and start a single acquisition."""
        raise NotImplementedError

    def is_armed(self) -> bool:
        raise NotImplementedError

    def is_done(self) -> bool:
        raise NotImplementedError

    def force(self) -> None:
        raise NotImplementedError

    def stop(self) -> None:
        raise NotImplementedError

    def fetch(self, channel: int, shot: Shot) -> Record:
        raise NotImplementedError

    def preamble(self, query: list[str]) -> list[float]:
        """The ten fields that Keysight and Rigol share. Some firmware answers a bare +0 now and then."""
        with suppress(ValueError):
            if len(fields := [float(field) for field in self.link.ask(query).split(",")]) == 10:
                return self._scaled(fields)
        return self._scaled(self.link.numbers(query, 10))

    def _scaled(self, fields: list[float]) -> list[float]:
        if not (all(map(isfinite, fields)) and fields[4] > 0 and fields[7] > 0):
            raise self.link.fail(f"the waveform has no usable scale: {fields}")
        return fields

    def vertical(self, name: str, low: float, high: float, ac: bool) -> Vertical:
        """Settings that show from `low` to `high` with at least half a division to spare on each side."""
        assert self.profile.scope
        least, most = (volts * self.probe / 10 for volts in self.profile.scope.volts_per_division)
        scale = max((high - low) / 7, least)
        if scale > most:
            raise InputError(f"the {self.profile.model} cannot show {high - low:g} V on {name}")
        decade = 10.0 ** (floor(log10(scale)) - 1)
        return Vertical(name, float(f"{ceil(scale / decade - 1e-9) * decade:.2g}"), (low + high) / 2, ac)

    def _wait(self, done: Callable[[], bool], seconds: float, why: str) -> bool:
        deadline, pause = self.clock.now() + seconds, 0.001
        while True:
            late = self.clock.now() > deadline  # before asking, since the answer itself may be slow
            if done():
                return True
            if late:
                self.stop()
                return False
            self.clock.sleep(pause, why)
            pause = min(pause * 1.5, 0.05)

    def capture(
        self, shot: Shot, stimulus: Callable[[], object] | None, forced: bool, timeout: float
    ) -> list[Waveform]:
        self.arm(shot)
        self.clock.sleep(self.profile.timing.get("arm", 0.0) + max(-shot.first, 0.0), "arming")
        if not self._wait(self.is_armed, 2.0 + 3 * shot.span, "arming"):
            raise self.link.fail("it did not arm")
        if forced:
            self.force()
        if stimulus:
            stimulus()
        if not self._wait(self.is_done, timeout + 3 * shot.span, "integration"):
            raise NoTrigger(self.link.fail(f"no trigger from {shot.channels[shot.source].name}"))
        return [
            self._waveform(shot, vertical, self.fetch(channel, shot)) for channel, vertical in shot.channels.items()
        ]

    def _waveform(self, shot: Shot, vertical: Vertical, record: Record) -> Waveform:
        """Cut to the span asked for, so that a plan sees the same from every make."""
        accuracy = self.profile.scope
        assert accuracy
        begin = round((shot.first - record.start) / record.interval)
        end = round((shot.first + shot.span - record.start) / record.interval)
        if begin < -2 or end > len(record.volts) + 2:
            raise self.link.fail(f"the record of {vertical.name} does not cover the time asked for")
        begin = max(begin, 0)
        return Waveform(
            record.volts[begin:end],
            record.interval,
            record.start + begin * record.interval,
            vertical.name,
            step=record.step,
            gain_error=accuracy.gain_error,
            offset_error=accuracy.offset_error * vertical.scale + 0.002,
            time_error=accuracy.time_error,
            bandwidth=accuracy.bandwidth,
            problem=f"the trace of {vertical.name} is clipped" if record.clipped else None,
            confirmed=accuracy.confirmed,
        )
