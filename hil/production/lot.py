"""A lot: the plan is collected and the instruments are opened once, and then part follows part."""

import os
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from hil.errors import HilError, InputError
from hil.production.console import Console
from hil.production.dispatch import Dispatcher
from hil.production.part import open_bench, try_part
from hil.production.reports import reported
from hil.production.serials import Serials
from hil.production.streak import BENCH_ERRORS, Streak
from hil.run.launch import launch
from hil.run.loop import Loop
from hil.run.observer import Observer
from hil.run.run import Run
from hil.run.settings import Settings
from hil.run.unit import Unit

UNITS_PER_PROCESS = 20  # fewer do not repay starting one


def run_lot(settings: Settings, folders: Sequence[Path], arguments: Sequence[str] = ()) -> int:
    """Returns the exit status, or raises what ended the lot."""
    settings.out = (settings.out or Path("results")).absolute()
    run = Run(settings, [console := Console(settings.sites)])
    sites = [1] if "--pdb" in arguments else _processes(settings)
    if len(sites) == 1:
        launch(run, folders, lot_campaign, arguments)
    else:
        with closing(run), suppress(KeyboardInterrupt):
            _dispatch(run, console, sites, folders, arguments)
    if run.interrupts.signalled:
        raise HilError(f"the lot was aborted: {run.interrupts.reason or 'Ctrl-C'}")
    return run.status


def lot_campaign(loop: Loop) -> None:
    """Test a lot from inside pytest."""
    run = loop.run
    if not (console := next((one for one in run.observers if isinstance(one, Console)), None)):
        console = Console(run.settings.sites, loop.config.pluginmanager.get_plugin("capturemanager"))
        run.observers.append(console)
    if run.settings.sites == 1:
        with reported(run, console):
            _test_here(loop, console)
    elif loop.left_out:
        raise InputError("--hil-sites tests whole plans; for some of the tests, use hil run --sites N -k WORDS")
    else:
        _dispatch(run, console, _processes(run.settings), [plan.folder for plan in loop.plans], ())


def _processes(settings: Settings) -> list[int]:
    """The site of each. Simulated parts are independent, so a large lot of them takes several cores for one site."""
    if settings.sites > 1 or not settings.sim or settings.vcd or settings.record or settings.verbose:
        return list(range(1, settings.sites + 1))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # No more parts are under way than it takes to stop the line.
    most = min(BENCH_ERRORS, settings.stop_after or BENCH_ERRORS)
    return [1] * max(min(cores, most, settings.units // UNITS_PER_PROCESS), 1)


def _dispatch(run: Run, console: Console, sites: list[int], folders: Sequence[Path], arguments: Sequence[str]) -> None:
    settings = run.settings
    _ = run.station, run.store  # the store is made once, before the sites race for it
    run.interrupts.install()
    with reported(run, console):
        Dispatcher(run, console, sites).test(folders, arguments, settings.units if settings.units > 1 else len(sites))


class _Verdicts(Observer):
    def __init__(self, console: Console, streak: Streak) -> None:
        self._console, self._streak = console, streak

    def unit_ended(self, unit: Unit) -> None:
        self._console.result(unit.record)
        self._streak.count(unit.record)


def _test_here(loop: Loop, console: Console) -> None:
    run, streak = loop.run, Streak(loop.run.settings.stop_after)
    run.observers.append(_Verdicts(console, streak))
    open_bench(loop)
    for plan in loop.plans:
        serials = Serials(run, plan.name, console)
        for _ in range(run.settings.units):
            if (serial := serials.next()) is None:
                return
            try_part(loop, plan, serial)
            if streak.stopped:
                raise HilError(f"the line stopped: {streak.stopped}")
