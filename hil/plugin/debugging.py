"""A debugger on a live bench: `breakpoint()` in any run, and the stops that `--pdb` makes."""

import inspect
import sys
import threading
from bdb import BdbQuit
from collections.abc import Callable, Generator, Iterable
from functools import partial
from itertools import takewhile
from traceback import walk_stack, walk_tb
from types import FrameType
from typing import Any, NoReturn

import pytest

from hil.errors import InputError, Lacking
from hil.run.observer import Observer
from hil.run.output import plain, unheard
from hil.run.pytest_private import new_debugger
from hil.run.run import Run
from hil.run.terminal import printable
from hil.run.unit import Unit
from hil.run.verdict import Trouble

Stack = list[tuple[FrameType, int]]  # each frame with its line, the outermost first
_NOT_THE_PLAN = {"hil", "_pytest", "pluggy", *sys.stdlib_module_names}
_NO_MISTAKES = (Lacking, BdbQuit, pytest.exit.Exception, pytest.xfail.Exception)
_RUNS_ON = -1  # a debugger's `stoplineno` after `continue`


def refuse_pdb(sites: int) -> None:
    """pytest itself refuses it together with xdist."""
    if sites > 1:
        raise InputError("--pdb needs the keyboard, and each site is a process without one; debug with one site")


class Debugger:
    """Fits each debugger that pytest starts to the unit on the bench."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.prompting = False

    def pytest_enter_pdb(self, pdb: Any) -> None:
        if self._run.unit:
            pdb.nosigint = True  # or after `continue`, Ctrl-C and the deadline would stop in it and not abort
            pdb.stdout = plain(pdb.stdout)
            pdb.cmdloop = partial(self._prompt, pdb, pdb.cmdloop)

    def _prompt(self, pdb: Any, cmdloop: Callable[[], None]) -> None:
        if not (unit := self._run.unit):
            cmdloop()
            return
        about, warning = unit.record.about, f"a debugger was used in {unit.test}"
        if warning not in about["warnings"]:  # what is typed there can change a result
            about["warnings"] = [*about["warnings"], warning]
        for observer in self._run.observers:
            observer.make_way()
        self.prompting = True
        try:
            with self._run.interrupts.paused(), unheard():
                cmdloop()
        except (pytest.exit.Exception, KeyboardInterrupt):  # pdb would swallow a signal, and leave the power on
            self._quit(unit)
        finally:
            self.prompting = False
        if pdb.quitting:
            self._quit(unit)

    def _quit(self, unit: Unit) -> NoReturn:
        """Like a signal it ends the whole run, also if the plan swallows the exception."""
        interrupts = self._run.interrupts
        interrupts.reason, interrupts.signalled = interrupts.reason or "the debugger was quit", True
        unit.note(Trouble.ABORT, interrupts.reason)
        pytest.exit(f"hil: {interrupts.reason}")


class Stops(Observer):
    """`--pdb`. pytest's own stop comes after the bench has been looked into, and knows nothing of checks."""

    def __init__(self, config: pytest.Config, run: Run, debugger: Debugger) -> None:
        self._config, self._run, self._debugger = config, run, debugger
        self._pytests_own: object = None
        self._test_code: object = None
        self._seen: BaseException | None = None

    def unit_started(self, unit: Unit) -> None:
        unit.troubles.listeners.append(self._troubled)
        if plugin := self._config.pluginmanager.get_plugin("pdbinvoke"):
            self._pytests_own = self._config.pluginmanager.unregister(plugin)
            self._config.option.usepdb = False  # with it, pytest takes an abort for a failure, and goes on

    def unit_ended(self, unit: Unit) -> None:
        plugin, self._pytests_own = self._pytests_own, None
        if plugin:
            self._config.pluginmanager.register(plugin, "pdbinvoke")
            self._config.option.usepdb = True

    def _troubled(self, kind: Trouble, reason: str) -> None:
        """A check does not raise, so the plan's frames are still on the stack."""
        if kind in (Trouble.FAILURE, Trouble.ERROR):
            inside_hook = takewhile(lambda entry: _package(entry[0]) != "pluggy", walk_stack(inspect.currentframe()))
            self._stop(reason, reversed(list(inside_hook)), alive=True)

    def _raised(self, error: BaseException) -> None:
        if error is self._seen or isinstance(error, _NO_MISTAKES) or type(error).__name__ == "SkipTest":
            return
        self._seen = error
        self._stop(f"{type(error).__name__}: {error}", walk_tb(error.__traceback__), alive=False)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Generator[None, Any, Any]:
        function = getattr(item, "function", None)
        self._test_code = getattr(inspect.unwrap(function), "__code__", None) if function else None
        try:
            return (yield)
        except (Exception, pytest.fail.Exception) as error:
            self._raised(error)
            raise

    pytest_runtest_setup = pytest_runtest_teardown = pytest_runtest_call

    def pytest_exception_interact(self, call: pytest.CallInfo[Any]) -> None:
        """Subtests and unittest cases keep their exceptions to themselves."""
        if call.excinfo:
            self._raised(call.excinfo.value)

    def _stop(self, why: str, frames: Iterable[tuple[FrameType, int]], alive: bool) -> None:
        run = self._run
        if not run.unit or run.interrupts.reason or self._debugger.prompting:
            return
        stack = self._plans_part(list(frames))
        if not stack or threading.current_thread() is not threading.main_thread():
            return
        frame = stack[0][0]
        with unheard():
            pdb = new_debugger(f"{run.unit.test}, with the bench as it stands")
        print(printable(why), file=pdb.stdout)
        pdb.reset()
        pdb.get_stack = lambda *_: (stack, 0)
        pdb.interaction(frame, None)
        del pdb.get_stack
        if alive and (pdb.stoplineno != _RUNS_ON or pdb.breaks):  # `next`, or a breakpoint that was set
            pdb.botframe, frame.f_trace = frame.f_back, pdb.trace_dispatch
            sys.settrace(pdb.trace_dispatch)

    def _plans_part(self, stack: Stack) -> Stack:
        """From the test, or else a fixture, down to the last frame that is not hil's or Python's."""
        own = [index for index, (frame, _) in enumerate(stack) if _package(frame) not in _NOT_THE_PLAN]
        if not own:
            return []
        first = next((index for index in own if stack[index][0].f_code is self._test_code), own[0])
        return stack[first : own[-1] + 1]


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", "")).partition(".")[0]


def register(config: pytest.Config, run: Run, own_command: bool) -> None:
    config.pluginmanager.register(debugger := Debugger(run), "hil-debugger")
    if not config.getoption("usepdb", False):
        return
    refuse_pdb(run.settings.sites)
    if own_command:  # every test is hil's, so pytest's own stop is never set up
        config.option.usepdb = False
    config.pluginmanager.register(stops := Stops(config, run, debugger), "hil-stops")
    run.observers.append(stops)
