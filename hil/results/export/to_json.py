"""The JSON export: whole records, one unit a line."""

import json
import math
from base64 import b64encode
from pathlib import Path
from typing import Any

from hil.results.export.tidy import iso, utc
from hil.results.records import AttachmentRecord, PromptRecord, TraceRecord
from hil.results.source import Filter, Results, attempts

FORMAT = 2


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


def _time(seconds: float | None) -> str | None:
    return None if seconds is None else iso(utc(seconds))


def _prompt(prompt: PromptRecord) -> dict[str, Any]:
    return prompt._asdict() | {"time": _time(prompt.time), "answered": _time(prompt.answered)}


def _attachment(attachment: AttachmentRecord) -> dict[str, Any]:
    data = b64encode(attachment.data).decode()
    return attachment._asdict() | {"data": data, "time": _time(attachment.time), "sha256": attachment.digest}


def _head(results: Results, filters: dict[str, Filter]) -> str:
    simulated, digests = False, set()
    for unit, _ in attempts(results, **filters):
        simulated |= unit.simulated
        digests.add(unit.limits)
    limits = {digest: found._asdict() for digest in sorted(digests) if (found := results.limit_set(digest))}
    return f'"format": {FORMAT}, "simulated": {dumps(simulated)}, "limits": {dumps(limits)}'


def write(results: Results, path: Path, **filters: Filter) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(f'{{{_head(results, filters)}, "units": [')
        for number, (unit, attempt) in enumerate(attempts(results, **filters)):
            record = {name: value for name, value in vars(unit).items() if name != "key"} | {
                "started": _time(unit.started),
                "finished": _time(unit.finished),
                "attempt": attempt,
                "tests": [test._asdict() for test in results.tests(unit.key)],
                "checks": [check._asdict() | {"time": _time(check.time)} for check in results.checks(unit.key)],
                "traces": [_trace(trace) for trace in results.traces(unit.key)],
                "prompts": [_prompt(prompt) for prompt in results.prompts(unit.key)],
                "attachments": [_attachment(attachment) for attachment in results.attachments(unit.key)],
            }
            file.write((",\n" if number else "\n") + dumps(record))
        file.write("\n]}\n")
