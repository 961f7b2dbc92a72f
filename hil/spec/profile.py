"""An instrument profile: how to talk to one model, and how far to trust it."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from hil.errors import InputError
from hil.spec.reading import Reading
from hil.spec.tomlfile import Amps, Document, Hertz, Ohms, Seconds, Section, Volts, parsed, read_toml, validated


def _accuracy(text: str) -> tuple[float, float]:
    match = re.fullmatch(r"(.+%)\s*\+(.+)", str(text))
    if not match:
        raise InputError(f"{text!r} should look like '0.0035 % + 50 uV'")
    share, floor = (Reading.of(part).value for part in match.groups())
    if min(share, floor) < 0:
        raise InputError("an accuracy cannot be negative")
    return share / 100, floor


def _lines(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class Range(Section):
    range: Annotated[float, parsed(lambda text: Reading.of(text).value), Field(gt=0)]
    accuracy: Annotated[tuple[float, float], parsed(_accuracy)]  # share of the reading, and a floor
    confirmed: bool = False  # whether a manual gives this accuracy
    shunt: Ohms | None = None  # what a DMM's current range puts in series


class Integration(Section):
    nplc: float = Field(gt=0)
    noise: float = Field(ge=0)  # in ppm of range, on top of the accuracy


class Channel(Section):
    volts: Volts
    amps: Amps = 1e3
    least_amps: Amps = 1e-12
    watts: float = 1e6
    protection: tuple[Volts, Volts] | None = None  # the span of the overvoltage setting


class Scope(Section):
    bandwidth: Hertz
    sample_rate: Hertz
    volts_per_division: tuple[Volts, Volts]  # at the tip of the probe
    gain_error: float
    offset_error: float  # in divisions
    time_error: float
    confirmed: bool = False


class Profile(Document):
    model: str
    role: Literal["dmm", "supply", "smu", "load", "generator", "scope", "mux", "chamber"]
    identity: list[str] = Field(min_length=1)  # the model field of *IDN?, without case and spaces; * is a wildcard
    aliases: list[str] = []
    driver: str = ""  # a scope's or chamber's dialect
    chain: bool = True  # whether commands may share a line
    commands: dict[str, Annotated[list[str], BeforeValidator(_lines)]] = {}
    replies: dict[str, Annotated[list[str], BeforeValidator(_lines)]] = {}  # words that a query may answer
    overrange: float = Field(1.0, ge=1)
    voltage: list[Range] = []
    current: list[Range] = []
    setting: list[Range] = []  # accuracy of a set voltage
    integration: list[Integration] = []
    channels: list[Channel] = []
    scope: Scope | None = None
    timing: dict[str, Seconds] = {}
    confirmed: dict[str, str] = {}  # what is confirmed, and by which manual or public driver
    unconfirmed: list[str] = []

    def ranges(self, unit: str) -> list[Range]:
        return self.voltage if unit == "V" else self.current

    def range_for(self, ranges: list[Range], size: float) -> Range:
        """The lowest range that holds `size`, or else the highest."""
        return next((r for r in ranges if abs(size) <= r.range * self.overrange), ranges[-1])

    def uncertainty(self, span: Range, value: float, nplc: float | None = None) -> float:
        noise = next((step.noise for step in self.integration if step.nplc == nplc), 0.0)
        return abs(value) * span.accuracy[0] + span.accuracy[1] + noise * 1e-6 * span.range

    def nplc_for(self, span: Range, size: float, within: float | None, least: float = 0.0) -> float:
        """The shortest integration that meets `within`, or that leaves little to gain. With no need stated, 1 PLC."""
        steps = [step.nplc for step in self.integration if step.nplc >= least] or [self.integration[-1].nplc]
        if within is None:
            return next((nplc for nplc in steps if nplc >= 1), steps[-1])
        enough = max(within, 1.25 * self.uncertainty(span, size, steps[-1]))
        return next(nplc for nplc in steps if self.uncertainty(span, size, nplc) <= enough)


def load_profile(path: Path) -> Profile:
    profile = validated(Profile, path, read_toml(path))
    for ranges in (profile.voltage, profile.current, profile.setting):
        ranges.sort(key=lambda span: span.range)
    profile.integration.sort(key=lambda step: step.nplc)
    return profile
