"""The JSON export: whole records, one unit a line."""

import json
import math
from base64 import b64encode
from pathlib import Path
from typing import Any

from hil.results.export.tidy import iso, utc
from hil.results.records import TraceRecord
from hil.results.source import Filter, Results, attempts

FORMAT = 1


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def dumps(value: Any, indent: int | None = None) -> str:
    """Strict JSON, which has no NaN or infinity: they become null."""
    try:
        return json.dumps(value, allow_nan=False, indent=indent)
    except ValueError:
        return json.dumps(_finite(value), indent=indent)


def _trace(trace: TraceRecord) -> dict[str, Any]:
    samples = {"x": b64encode(trace.x).decode(), "y": b64encode(trace.y).decode()}
    return trace._asdict() | samples | {"dtype": "<f8" if trace.x else "<f4"}


def write(results: Results, path: Path, **filters: Filter) -> None:
    simulated = any(unit.simulated for unit, _ in attempts(results, **filters))
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(f'{{"format": {FORMAT}, "simulated": {dumps(simulated)}, "units": [')
        for number, (unit, attempt) in enumerate(attempts(results, **filters)):
            record = {name: value for name, value in vars(unit).items() if name != "key"} | {
                "started": iso(utc(unit.started)),
                "finished": None if unit.finished is None else iso(utc(unit.finished)),
                "attempt": attempt,
                "tests": [test._asdict() for test in results.tests(unit.key)],
                "checks": [check._asdict() | {"time": iso(utc(check.time))} for check in results.checks(unit.key)],
                "traces": [_trace(trace) for trace in results.traces(unit.key)],
            }
            file.write((",\n" if number else "\n") + dumps(record))
        file.write("\n]}\n")
