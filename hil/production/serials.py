"""Where the serials of a lot come from: a scanner, or counting."""

import re
from collections.abc import Collection, Iterator
from itertools import count

from hil.errors import InputError
from hil.production.console import Console
from hil.run.run import Run
from hil.spec.labels import trimmed, vet_label


def counted(first: str) -> Iterator[str]:
    """The last number in it counts up and keeps its width. A serial with none gets -1, -2 and so on."""
    found = re.fullmatch(r"(.*?)([0-9]+)([^0-9]*)", first)
    head, digits, tail = found.groups() if found else (f"{first}-", "1", "")
    return (f"{head}{number:0{len(digits)}}{tail}" for number in count(int(digits)))


class Serials:
    def __init__(self, run: Run, plan: str, console: Console) -> None:
        settings = run.settings
        self._store, self._where, self._console = run.store, {"plan": plan, "lot": settings.lot}, console
        self._attended = not (settings.sim or (run.station and run.station.simulated))
        self._sites = settings.sites
        first = settings.serial or ("" if self._attended else self._first_unused())
        self._counted = counted(first) if first else None

    def _first_unused(self) -> str:
        found = (re.fullmatch("SIM-([0-9]+)", trimmed(unit.serial)) for unit in self._store.units(**self._where))
        return f"SIM-{max((int(one[1]) for one in found if one), default=0) + 1:04}"

    def next(self, site: int = 1, busy: Collection[str] = ()) -> str | None:
        """Returns once the part is in its socket, or with None at the end of input. Other sites hold `busy`."""
        socket = f"site {site}" if self._sites > 1 else "the socket"
        if self._counted:
            serial = next(self._counted)
            if self._attended and self._console.ask(f"Put {serial} in {socket} and press Enter:") is None:
                return None
            return serial
        while (text := self._console.ask(f"Put a part in {socket} and scan its serial:")) is not None:
            try:
                if (serial := vet_label(text)) in busy:
                    raise InputError(f"{serial} is being tested on another site")
            except InputError as error:
                self._console.notice(str(error))
                continue
            if earlier := self._store.count(serial=serial, **self._where):
                self._console.notice(f"{serial} is a retest: attempt {earlier + 1}")
            return serial
        return None
