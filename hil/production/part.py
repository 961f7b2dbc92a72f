"""One part of a lot, on the bench of this process."""

import gc

import pytest

from hil.errors import BenchError, InputError
from hil.production.defects import draw_defect
from hil.run.loop import Loop
from hil.spec.plan import Plan


def open_bench(loop: Loop) -> bool:
    """Outputs go off before anyone is asked to touch the socket. Returns whether the bench is simulated."""
    run, plan = loop.run, next(iter(loop.plans))
    run.interrupts.install()
    identities = run.open(plan)._rig.identities().values() if plan.has_chip else ()
    given_away = any("SIMULATED" in one["identity"] for one in identities)
    return run.settings.sim or bool(run.station and run.station.simulated) or given_away


def try_part(loop: Loop, plan: Plan, serial: str) -> None:
    """A deadline or the operator's abort ends only this part. A signal, or a mistake in the plan, is raised."""
    run, settings = loop.run, loop.run.settings
    production = settings.station and (settings.lot or settings.selection == "production")
    # A station runs for days, so the date may have come since it started.
    if production and plan.has_chip and not settings.allow_overdue.strip() and (due := run.bench(plan)._rig.overdue()):
        raise BenchError(f"calibration has become overdue: {', '.join(due)}")
    changes, defects = draw_defect(plan, settings.seed, serial, settings.defect_rate)
    try:
        unit = loop.unit(plan, serial, changes=changes, defects=defects)
    except KeyboardInterrupt:
        run.end()
        if run.interrupts.signalled or not run.interrupts.reason:
            raise
        run.interrupts.resume()
        _forget_fixtures(loop.plans[plan])
    else:
        if unit.bad_input:
            raise InputError(unit.record.reason)


def _forget_fixtures(items: list[pytest.Item]) -> None:
    """pytest expects an interrupt to end it. A fixture left half made would fail every later part."""
    items[0].session._setupstate.teardown_exact(None)
    for fixture in gc.get_objects():  # pytest's own list lacks parameters, and its name changes between versions
        if issubclass(type(fixture), pytest.FixtureDef):
            fixture.cached_result = None
            fixture._finalizers.clear()
    for item in items:
        if isinstance(item, pytest.Function):
            item._initrequest()
