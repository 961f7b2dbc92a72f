"""A sweep's folder: what it was started with, which points it holds, and the attempts that do not count."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout
from pydantic import BaseModel, Field, ValidationError

from hil.errors import InputError
from hil.results.files import replacing
from hil.results.records import UnitRecord
from hil.results.store import Store
from hil.spec.conditions import Conditions
from hil.spec.labels import trimmed
from hil.spec.limits import Row
from hil.spec.tomlfile import FORMAT
from hil.sweep.grid import Axes, axis_text, size

MANIFEST = "sweep.json"
ASIDE = "aside"  # a results folder of its own, for contact checks and interrupted points
FAULT = "bench_fault"  # in a unit's `about`


class SheetRow(BaseModel, ser_json_inf_nan="strings"):
    """A row of the limits, kept so that a report needs nothing but the folder."""

    id: str
    parameter: str
    written: str
    wanted: dict[str, tuple[float, float] | str]
    values: tuple[float | str | None, float | str | None, float | str | None]  # min, typ, max; a text is a formula
    asserted: bool
    engineering: bool

    @classmethod
    def of(cls, row: Row) -> Self:
        sides = (row.min, row.typ, row.max)
        low, typical, high = (None if f is None else f.text if f.names else f.constant for f in sides)
        return cls(
            id=row.id,
            parameter=row.parameter,
            written=row.written_conditions,
            wanted=row.conditions.wanted,
            values=(low, typical, high),
            asserted=row.asserted,
            engineering=row.kind == "engineering",
        )

    @property
    def conditions(self) -> Conditions:
        return Conditions(self.wanted)


class Manifest(BaseModel, ser_json_inf_nan="strings"):
    format: int = Field(default=FORMAT, ge=FORMAT, le=FORMAT)
    run: str
    plan: str
    axes: Axes = Field(min_length=1)
    units: int
    serials: list[str]  # of the parts that have been in the socket so far
    fixed: dict[str, Any]  # all else that decides a result, by the name that a refusal uses
    nominal: dict[str, float]
    rows: list[SheetRow]

    @property
    def total(self) -> int:
        return size(self.axes) * self.units

    @classmethod
    def read(cls, folder: Path) -> Self:
        path = folder / MANIFEST
        try:
            return cls.model_validate_json(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{folder}: there is no sweep here ({MANIFEST} is missing)") from None
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror}") from None
        except ValidationError as error:
            first = error.errors()[0]
            key = f", key {'.'.join(map(str, first['loc']))}" if first["loc"] else ""
            raise InputError(f"{path}{key}: damaged, or from another version of hil: {first['msg']}") from None

    def write(self, folder: Path) -> None:
        with replacing(folder / MANIFEST) as draft:
            draft.write_text(self.model_dump_json(), encoding="utf-8")

    def differences(self, new: "Manifest") -> list[str]:
        found = []
        if self.plan != new.plan:
            found.append(f"the plan (it was {self.plan})")
        if self.axes != new.axes:
            was = "; ".join(f"{name}: {axis_text(name, values)}" for name, values in self.axes.items())
            found.append(f"the grid (it was {was})")
        serials = list(map(trimmed, self.serials))
        if self.units != new.units or (new.serials and serials != new.serials[: len(serials)]):
            found.append(f"the parts (there were {self.units}: {', '.join(self.serials)})")
        for name in self.fixed | new.fixed:
            old = self.fixed.get(name)
            if name == "--lot" and isinstance(old, str):
                old = trimmed(old)
            if old != new.fixed.get(name):
                found.append(f"{name} (it was {json.dumps(old)})" if name.startswith("--") else name)
        return found


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Two sweeps in one folder would each measure the same missing points."""
    lock = FileLock(folder / "sweep.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder}: another sweep is writing here") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot write here: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def is_measured(unit: UnitRecord) -> bool:
    """A point where the chip gave no valid reading has been measured. One that the bench spoiled has not."""
    return unit.verdict != "aborted" and not unit.about.get(FAULT)


def set_aside(store: Store, aside: Store, keys: list[int]) -> None:
    """Move units to the other store. Each is on disk there before it leaves here, so a kill loses nothing."""
    for key in keys:
        aside.copy_from(store, key)
        store.remove(key)
