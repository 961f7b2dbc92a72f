"""An operator's notes, kept in the record of the unit that they are about."""

import time
from pathlib import Path

from hil.errors import InputError
from hil.results.store import Store

LONGEST = 2000


def add_note(folder: Path, key: int, text: str, operator: str) -> None:
    """The unit must not be under test: its site would write the record again, without the note."""
    if not (text := text.strip()) or len(text) > LONGEST or not "".join(text.split()).isprintable():
        raise InputError(f"a note must be 1 to {LONGEST} printable characters")
    with Store(folder) as store:
        if not (unit := next(store.units(key=key), None)):
            raise InputError(f"there is no unit {key}")
        unit.about.setdefault("notes", []).append({"time": time.time(), "text": text, "operator": operator})
        store.finish(unit)
