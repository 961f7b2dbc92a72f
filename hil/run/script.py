"""A bench for a script or a notebook, with the interlock, locks, guardian and safe state of a run."""

import atexit
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from hil.bench.bench import Bench
from hil.errors import BenchError, InputError
from hil.run.observer import Observer
from hil.run.run import Run
from hil.run.settings import Settings
from hil.safety.signals import Interrupts
from hil.spec.content import find_plans
from hil.spec.reading import Value, number


class _EveryInterrupt(Interrupts):
    """A run ends at its first Ctrl-C. A notebook goes on, so each one counts."""

    def poll(self) -> None:
        reason, self.reason, self.signalled = self.reason, "", False
        if reason:
            raise KeyboardInterrupt(reason)

    @contextmanager
    def shield(self) -> Iterator[None]:
        with super().shield():
            yield
        if not self._shields:
            self.poll()


class _Warnings(Observer):
    def notice(self, text: str) -> None:
        warnings.warn(text, stacklevel=6)


class _Closed:
    """A link reconnects by itself, and would then work with no lock and no guardian."""

    def __getattr__(self, name: str) -> Any:
        raise InputError("this bench is closed; call open_bench again")


class OpenBench(Bench):
    """What `open_bench` returns: a `Bench` that is closed by `with`, by `close`, or when Python exits."""

    @cached_property
    def dut(self) -> Any:
        """The chip's own interface, from the plan's driver.py."""
        if not (driver := getattr(self._plan.module("driver"), "Driver", None)):
            raise InputError(f"{self._plan.folder / 'driver.py'}: bench.dut needs this file, with a class Driver")
        return driver(self)

    def close(self) -> None:
        """Switch everything off and give the instruments back. Safe to call again."""
        if isinstance(self._rig, _Closed):
            return
        world, interrupts = self._rig.wires.world, self._interrupts
        interrupts.remove()
        interrupts.install()  # afresh, since a notebook puts its own handler back for each cell
        try:
            with interrupts.shield():
                try:
                    if self._connected:
                        self._make_safe(thorough=True)
                except BenchError:
                    self._rig.close(safe=False)
                    raise
                else:
                    self._rig.close(safe=True)
                finally:
                    vars(self).update(dict.fromkeys(("_rig", "_relays", "_interlock"), _Closed()))
        finally:
            interrupts.remove()
            atexit.unregister(self.close)
        for stress in world.stresses() if world else ():
            warnings.warn(f"the model was stressed: {stress}", stacklevel=2)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_bench(
    plan: str | Path,
    *,
    station: str | Path | None = None,
    sim: bool = False,
    supplies: Mapping[str, Value] | None = None,
    powered: bool = True,
    options: Iterable[str] = (),
    seed: int = 0,
    defects: Iterable[str] = (),
) -> OpenBench:
    """Open a plan's bench and power the part, at the fixture's voltages or at those in `supplies`.

    `plan` is a folder or a plan's name. Give `station` or `sim`; `seed` and `defects` are for the simulator.
    """
    if bool(station) == sim:
        raise InputError("say which bench: either station=FILE for real instruments, or sim=True for simulated ones")
    if len(folders := find_plans([str(plan)])) != 1:
        raise InputError("open_bench takes one plan")
    settings = Settings(sim, Path(station) if station else None, option=list(options), seed=seed, defect=list(defects))
    run = Run(settings, [_Warnings()])
    if not (chosen := run.plan(folders[0])).has_chip:
        raise InputError(f"{chosen.folder}: a bench needs a chip.toml here")
    run.prepare([chosen])
    run.store.close()
    bench = OpenBench(chosen, run.bench(chosen)._rig, _EveryInterrupt())
    for pin, volts in (supplies or {}).items():
        if pin not in bench._nominal:
            raise InputError(f"{pin!r} is not a supply of this fixture; it has {', '.join(bench._nominal)}")
        bench._nominal[pin] = number(volts, "V")
    bench._interlock.allow_sequence(bench._nominal)
    bench._ask = lambda text: input(f"{text} ")
    atexit.register(bench.close)
    try:
        bench._interrupts.install()
        bench._open()
        if world := bench._rig.wires.world:
            world.insert("SIM-0001", {}, settings.defect)
        if powered:
            bench.power_on()
    except BaseException:
        bench.close()
        raise
    return bench
