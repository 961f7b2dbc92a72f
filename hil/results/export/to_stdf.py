"""The STDF V4 export: one lot of one plan, little-endian, on test head 1."""

import math
import struct
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zlib import crc32

from hil.errors import InputError
from hil.results.records import CheckRecord, UnitRecord
from hil.results.source import Filter, Results, attempts, bin_of

HEAD, ALL_SITES = 1, 255
NO_COUNT, NO_COORDINATE = 0xFFFFFFFF, -32768
INVALID, ABORTED, NO_VERDICT, FAILED = 0x02, 0x20, 0x40, 0x80  # TEST_FLG
ENDED_ABNORMALLY = 0x04  # PART_FLG
_TEST_FLAGS = {"pass": 0, "fail": FAILED, "marginal": FAILED, "info": NO_VERDICT, "error": INVALID | NO_VERDICT}
_PART_FLAGS = {"pass": 0, "fail": 0x08, "incomplete": 0x10, "error": 0x14, "aborted": 0x14}
# Type, subtype, and the struct codes of the leading fields; `s` stands for a text with its length.
_RECORDS = {
    "FAR": (0, 10, "BB"),
    "MIR": (1, 10, "IIBcccHc" + "s" * 13),
    "MRR": (1, 20, "Icss"),
    "PCR": (1, 30, "BBIIIII"),
    "HBR": (1, 40, "BBHIcs"),
    "SBR": (1, 50, "BBHIcs"),
    "PIR": (5, 10, "BB"),
    "PRR": (5, 20, "BBBHHHhhIsss"),
    "TSR": (10, 30, "BBcIIIIsssBfffff"),
    "PTR": (15, 10, "IBBBBfssBbbbffs"),
    "FTR": (15, 20, "IBBBBIIIIiihHHHsssssssBH"),
}


def _field(code: str, value: Any) -> bytes:
    if code == "s":
        text: bytes = value.encode("ascii", "backslashreplace")[:255]
        return bytes([len(text)]) + text
    try:
        return struct.pack(f"<{code}", value)
    except OverflowError:  # beyond float32
        return struct.pack("<f", math.copysign(math.inf, value))


def _framed(kind: int, subtype: int, body: bytes) -> bytes:
    return struct.pack("<HBB", len(body), kind, subtype) + body


def _record(name: str, *values: Any) -> bytes:
    kind, subtype, codes = _RECORDS[name]
    return _framed(kind, subtype, b"".join(_field(code, value) for code, value in zip(codes, values, strict=True)))


@dataclass
class _Test:
    number: int
    kind: bytes  # P for parametric, F for functional
    text: str
    sequence: str
    executed: int = 0
    failed: int = 0


class _Tests:
    """A number is a checksum of what was tested, so it is the same in every file, whatever else ran."""

    def __init__(self) -> None:
        self.known: dict[tuple[str, str, int], _Test] = {}
        self.in_unit: Counter[tuple[str, str]] = Counter()
        self._taken: set[int] = set()

    def count(self, kind: bytes, sequence: str, text: str, flags: int) -> _Test:
        sequence = sequence.rpartition(".py::")[2]  # the file's path depends on where pytest was started
        self.in_unit[sequence, text] += 1
        repeat = self.in_unit[sequence, text]
        if (key := (sequence, text, repeat)) not in self.known:
            number = crc32(f"{sequence}\n{text}\n{repeat}".encode()) >> 1  # some readers take it as signed
            while number in self._taken:
                number += 1
            self._taken.add(number)
            self.known[key] = _Test(number, kind, text if repeat == 1 else f"{text} #{repeat}", sequence)
        test = self.known[key]
        test.executed += 1
        test.failed += bool(flags & FAILED)
        return test


def _scale(check: CheckRecord) -> int:
    """The power of ten that a viewer should display with: 3 for milli."""
    size = max(abs(check.min or 0), abs(check.max or 0)) or abs(check.typ or 0)
    if check.unit not in ("V", "A", "s", "Hz", "ohm", "W", "F") or not 1e-15 <= size < 1e15:
        return 0
    return -3 * math.floor(math.log10(size) / 3)


def _parametric(unit: UnitRecord, check: CheckRecord, tests: _Tests) -> bytes:
    value, low, high = check.value, check.min, check.max
    flags, side = _TEST_FLAGS[check.outcome], 0
    if check.outcome == "marginal" and (unit.about.get("acceptance") == "simple" or unit.verdict == "pass"):
        flags = 0
    if value is None:
        flags |= INVALID
    elif flags == FAILED:
        side = 0x08 if high is not None and value > high else 0x10 if low is not None and value < low else 0
    conditions = [f"{n}={v}" if isinstance(v, str) else f"{n}={v:.9g}" for n, v in sorted(check.conditions.items())]
    test = tests.count(b"P", check.test, " ".join([check.id, *conditions]), flags)
    options = 0x0E | (0x40 if low is None else 0) | (0x80 if high is None else 0)
    result = (test.number, HEAD, unit.site, flags, 0xC0 | side, value or 0, test.text, "")
    return _record("PTR", *result, options, *[_scale(check)] * 3, low or 0, high or 0, check.unit)


def _part(results: Results, unit: UnitRecord, attempt: int, tests: _Tests) -> Iterator[bytes]:
    yield _record("PIR", HEAD, unit.site)
    tests.in_unit.clear()
    explained = set()
    for check in results.checks(unit.key):
        explained.add((check.test, "fail" if check.outcome == "marginal" else check.outcome))
        yield _parametric(unit, check, tests)
    # A test can also end badly with no check to show for it: a failed assert, a dead link.
    for name, outcome, message, _ in results.tests(unit.key):
        if outcome in ("fail", "error") and (name, outcome) not in explained:
            flags = FAILED if outcome == "fail" else ABORTED | NO_VERDICT
            test = tests.count(b"F", name, name.rpartition(".py::")[2], flags)
            texts = ("", "", "", test.text, "", "", message)
            yield _record("FTR", test.number, HEAD, unit.site, flags, 0xFF, *[0] * 10, *texts, 255, 0)
    flags = _PART_FLAGS[unit.verdict] | (attempt > 1)
    if unit.verdict == "fail" and (unit.finished is None or "aborted" in unit.about):
        flags |= ENDED_ABNORMALLY
    seconds = unit.bench_seconds or (unit.finished or unit.started) - unit.started
    note = " ".join(filter(None, ["SIMULATED" * unit.simulated, unit.verdict, unit.failed]))
    counts = (min(tests.in_unit.total(), 0xFFFF), *bin_of(unit)[:2], NO_COORDINATE, NO_COORDINATE)
    yield _record("PRR", HEAD, unit.site, flags, *counts, max(0, round(seconds * 1000)), unit.serial, note, "")


def _head(results: Results, filters: dict[str, Filter]) -> Iterator[bytes]:
    seen: defaultdict[str, set[Any]] = defaultdict(set)
    started = math.inf
    for unit, _ in attempts(results, **filters):
        started = min(started, unit.started)
        about = {name: str(unit.about.get(name) or "") for name in ("operator", "version")}
        about["revision"] = str(unit.about.get("hashes", {}).get("plan", ""))
        about["lot"] = unit.lot.strip(" ")
        for name in ("plan", "station", "site", "simulated"):
            seen[name].add(getattr(unit, name))
        for name, text in about.items():
            seen[name].add(text)
        seen["swept"].add(bool(unit.point))
    for name in ("plan", "lot"):
        if len(seen[name]) > 1:
            names = ", ".join(map(repr, sorted(seen[name])[:20]))
            raise InputError(f"an STDF file holds one {name}, and these results have {names}: pick one with --{name}")

    def said(name: str) -> str:
        return ",".join(sorted(filter(None, seen[name])))

    simulated = True in seen["simulated"]
    mode = b"D" if simulated else b"E" if True in seen["swept"] else b"P"  # development, engineering, production
    codes = (int(started), int(started), 1, mode, b" ", b" ", 0xFFFF, b" ")
    job = (said("lot"), said("plan"), said("station"), "hil SIMULATED" if simulated else "hil", said("plan"))
    executive = (said("revision"), "", said("operator"), "hil", said("version"), "", "")
    yield _record("FAR", 2, 4)
    yield _record("MIR", *codes, *job, *executive, "SIMULATED: holds results of a simulator" * simulated)
    # The SDR, whose list of sites has no fixed length.
    yield _framed(1, 80, b"".join(_field("B", n) for n in (HEAD, 1, len(seen["site"]), *sorted(seen["site"]))))


def _records(results: Results, filters: dict[str, Filter]) -> Iterator[bytes]:
    yield from _head(results, filters)
    tests, finished = _Tests(), 0.0
    bins: Counter[tuple[str, int, int, int]] = Counter()
    names: defaultdict[tuple[str, int], dict[str, str]] = defaultdict(dict)
    parts: defaultdict[tuple[int, int], Counter[str]] = defaultdict(Counter)
    for unit, attempt in attempts(results, **filters):
        yield from _part(results, unit, attempt, tests)
        finished = max(finished, unit.finished or unit.started)
        hard, soft, name = bin_of(unit)
        for place in ((HEAD, unit.site), (ALL_SITES, 0)):
            parts[place].update(["all", unit.verdict, *["retest"] * (attempt > 1)])
            bins.update([("HBR", *place, hard), ("SBR", *place, soft)])
        names["HBR", hard][name] = names["SBR", soft][name] = unit.verdict
    for test in tests.known.values():
        counts = (test.number, test.executed, test.failed, NO_COUNT)
        yield _record("TSR", ALL_SITES, 0, test.kind, *counts, test.text, test.sequence, "", 0xFF, *[0] * 5)
    for (record, head, site, number), count in sorted(bins.items()):
        verdicts = set(names[record, number].values())
        grade = b"P" if verdicts == {"pass"} else b"F" if verdicts == {"fail"} else b" "
        yield _record(record, head, site, number, count, grade, ",".join(names[record, number]))
    for place, n in sorted(parts.items()):
        yield _record("PCR", *place, n["all"], n["retest"], n["error"] + n["aborted"], n["pass"], NO_COUNT)
    yield _record("MRR", math.ceil(finished), b" ", "", "")


def write(results: Results, path: Path, **filters: Filter) -> None:
    try:
        with path.open("wb") as file:
            file.writelines(_records(results, filters))
    except struct.error as error:
        raise InputError(f"a site, bin or time in these results does not fit STDF: {error}") from None
