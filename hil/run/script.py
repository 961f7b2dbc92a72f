"""A bench for a script or a notebook, with the interlock, locks, guardian and safe state of a run."""

import atexit
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, Self, cast

from hil.bench.bench import Bench
from hil.bench.journal import Keyboard
from hil.bench.life import LifeCycle
from hil.bench.parts import Parts
from hil.errors import InputError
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

    def __init__(self, life: LifeCycle) -> None:
        super().__init__(life.parts)
        self._life: LifeCycle | None = life

    @cached_property
    def dut(self) -> Any:
        """The chip's own interface, from the plan's driver.py."""
        return self._parts.plan.driver(self)

    def close(self) -> None:
        """Switch everything off and give the instruments back. Safe to call again."""
        if not (life := self._life):
            return
        interrupts = life.parts.interrupts
        interrupts.remove()
        interrupts.install()  # afresh, since a notebook puts its own handler back for each cell
        try:
            with interrupts.shield():
                self._life, self._parts = None, cast(Parts, _Closed())
                life.close(thorough=True)
        finally:
            interrupts.remove()
            atexit.unregister(self.close)
        for stress in life.backend.stresses():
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
    settings = Settings(
        sim=sim, station=Path(station) if station else None, option=list(options), seed=seed, defect=list(defects)
    )
    run = Run(settings, [_Warnings()])
    run.interrupts = _EveryInterrupt()
    if not (chosen := run.plan(folders[0])).has_chip:
        raise InputError(f"{chosen.folder}: a bench needs a chip.toml here")
    run.prepare([chosen])
    run.store.close()
    life, supplies = run.life(chosen), supplies or {}
    if unknown := [pin for pin in supplies if pin not in chosen.fixture.supplies]:
        raise InputError(f"{unknown[0]!r} is not a supply of this fixture; it has {', '.join(chosen.fixture.supplies)}")
    life.parts.power.choose({pin: number(volts, "V") for pin, volts in supplies.items()})
    life.parts.sources.interlock.allow_sequence(life.parts.power.nominal)
    life.parts.journal = Keyboard(run.interrupts)
    bench = OpenBench(life)
    atexit.register(bench.close)
    try:
        run.interrupts.install()
        life.open()
        life.insert(settings.numbered(1), {}, settings.defect)
        if powered:
            bench.power_on()
    except BaseException:
        bench.close()
        raise
    return bench
