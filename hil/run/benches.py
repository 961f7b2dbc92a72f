"""Build a plan's bench from a run's settings. Nothing is sent."""

from collections.abc import Sequence
from pathlib import Path

from hil.backends.base import Backend
from hil.backends.real import Real
from hil.bench.accuracy import weak_limits, weak_rows
from hil.bench.rig import Rig
from hil.ftdi.program import CLOCK, DATA
from hil.run.settings import Settings
from hil.spec.coverage import UNACCOUNTED, statuses
from hil.spec.fixture import Fixture
from hil.spec.plan import Plan
from hil.spec.station import Station


def file_for(path: Path, plan: Plan, plans: Sequence[Plan]) -> Path:
    """With several plans each has a file of its own."""
    return path.with_stem(f"{path.stem}-{plan.name}") if len(plans) > 1 else path


def backend_for(
    plan: Plan, settings: Settings, station: Station | None, roles: dict[str, str], vcd: Path | None
) -> Backend:
    if not settings.sim:
        assert station
        return Real(station)
    from hil.backends.simulated import Simulated

    backend = Simulated(plan, station, roles, settings.seed, vcd)
    backend.world.vet(settings.changes(plan), settings.defect)
    return backend


def warnings_about(plan: Plan, rig: Rig) -> list[str]:
    """What a user should know before power-up."""
    warnings = weak_rows(plan, rig) + weak_limits(plan, rig)
    if untested := {row.id: None for row, status in statuses(plan) if row.asserted and status == UNACCOUNTED}:
        warnings.append(f"no test checks these limits: {', '.join(untested)}")
    if clock := _hidden_stretch(plan.fixture):
        warnings.append(f"{clock} is driven high, so an I2C target that stretches it goes unseen; give it a pull_up")
    return warnings


def _hidden_stretch(fixture: Fixture) -> str:
    """The clock of an I2C bus that the adapter cannot read back, if there is one."""
    buses = {one.line.role for one in fixture.logic.values() if one.line.channel == DATA and one.sense and one.pull_up}
    for pin, logic in fixture.logic.items():
        if logic.line.role in buses and logic.line.channel == CLOCK and not logic.can_float:
            return pin
    return ""


def added_by_simulator(rig: Rig, like: Station) -> list[str]:
    added = [
        f"{name} ({entry.model})" for name, entry in rig.station.instruments.items() if name not in like.instruments
    ]
    if not added:
        return []
    return [f"the simulator added {', '.join(added)}, which {like.path.name} lacks; --partial runs without them"]
