"""Store the results that a recording holds, when its traffic can no longer be replayed."""

import os
from collections.abc import Iterator
from dataclasses import replace

from hil.backends.tape_file import clean
from hil.replay.recorded import Recorded, RecordedUnit
from hil.results.records import UnitRecord
from hil.results.store import Store
from hil.run.verdict import Verdict


def missing(recorded: Recorded) -> str:
    """What the recording cannot give, as a sentence."""
    if recorded.header.hil_recording == 1:
        return (
            "Its format holds only each check's id, value and outcome: no units, limits, conditions, reasons, bins or"
            " plots, and no time but the recording's start."
        )
    return "Plots, prompts and attached files are not among them."


def restore(recorded: Recorded, store: Store, run: str) -> Iterator[UnitRecord]:
    """Gives each unit once it is stored."""
    for unit in recorded.units:
        record = _marked(recorded, unit, unit.record or _bare(recorded, unit), run)
        begun = replace(record, verdict=Verdict.ABORTED.value, finished=None)  # no verdict without its checks
        store.begin(begun)
        record.key = begun.key
        checks = [check for test in unit.tests for check in test.checks]
        for number, check in enumerate(checks, 1):
            store.add_check(record.key, number, check)
        for test in unit.tests:
            if test.record:
                store.add_test(record.key, test.record)
        store.finish(record)
        yield record


def _bare(recorded: Recorded, unit: RecordedUnit) -> UnitRecord:
    """For format 1, and for a unit whose run was killed."""
    header = recorded.header
    record = UnitRecord(
        uid="",
        run="",
        plan=header.plan,
        serial=unit.start.sent,
        lot=header.lot,
        station="",
        simulated=True,
        started=header.start_time,
        site=header.site,
    )
    record.about = {
        "version": header.version,
        "hashes": header.hashes,
        "selection": header.selection,
        "options": header.options,
    }
    if unit.end:
        record.verdict, record.finished = unit.verdict, record.started
        record.bench_seconds = unit.end.t - unit.start.t
    else:
        record.reason = "the recording ends before this unit does"
    return record


def _marked(recorded: Recorded, unit: RecordedUnit, record: UnitRecord, run: str) -> UnitRecord:
    """Like a replayed unit, it must never pass for a second test of the part."""
    header, path = recorded.header, recorded.path
    warning = (
        f"These results were copied from {path.name}, {header.origin} by hil {header.version}."
        f" Nothing was replayed or judged again. {missing(recorded)}"
    )
    about = record.about | {"physical": False, "warnings": [clean(warning), *unit.start.notes]}
    about["replay"] = {"file": clean(str(path)), "recorded": header.started, "verdict": unit.verdict, "copied": True}
    station = clean(f"replay of {path.name}")
    return replace(record, uid=os.urandom(16).hex(), run=run, station=station, simulated=True, about=about)
