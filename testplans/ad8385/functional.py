"""Whether outputs show their codes: wide windows for functional counts, at whatever references the bench has set."""

from collections.abc import Sequence

from hil import Bench, Reading

from .driver import VIDEO, serial_level, video_level
from .probes import outputs

# A different code for each channel, out of order, so that no shift or mirror of them looks right.
CODES = [450 + 31 * (5 * channel % 12) for channel in range(12)]


def full_scale(bench: Bench) -> float:
    return 2 * (float(bench.conditions["VRH"]) - float(bench.conditions["VRL"]))


def wrong(bench: Bench, codes: Sequence[int], invert: int = 0) -> int:
    """How many video outputs do not show their code."""
    white, span = float(bench.conditions["VRL"]), full_scale(bench)
    readings = outputs(bench, VIDEO, "5 mV")
    errors = (found - video_level(code, invert, white, span) for code, found in zip(codes, readings, strict=True))
    return sum(abs(error) > "50 mV" for error in errors)


def shows(bench: Bench, reading: Reading, code: int) -> bool:
    """Whether a serial DAC is within 10 LSB of its code, which is more than all its errors together."""
    low, high = float(bench.conditions["SVRL"]), float(bench.conditions["SVRH"])
    return abs(reading - serial_level(code, low, high)) < (high - low) / 25
