"""What every driver shares: its profile's command templates, and a memory of what the instrument already holds."""

from collections.abc import Hashable
from string import Formatter
from typing import ClassVar

from hil.errors import suggest
from hil.spec.clock import Clock
from hil.spec.profile import Profile
from hil.visa.link import Link

_COMMON = ("setup", "error?", "complete?", "language?", "calibrated?")


class Driver:
    # Each command's name, and the fields that its template may use.
    required: ClassVar[dict[str, str]] = {}
    optional: ClassVar[dict[str, str]] = {}
    tables: ClassVar[tuple[str, ...]] = ()  # the parts of a profile that must be filled in

    def __init__(self, link: Link, clock: Clock, mains: float = 50.0) -> None:
        self.link, self.profile, self.clock, self.mains = link, link.profile, clock, mains
        self._held: dict[Hashable, list[str]] = {}
        self._faults = 0

    @classmethod
    def vet(cls, profile: Profile) -> None:
        known = dict.fromkeys(_COMMON, "") | cls.required | cls.optional
        for name, lines in profile.commands.items():
            if name not in known:
                raise profile.mistake(f"commands.{name}", f"unknown command; {suggest(name, known)}")
            for line in lines:
                try:
                    fields = {field for _, field, _, _ in Formatter().parse(line) if field is not None}
                except ValueError as error:
                    raise profile.mistake(f"commands.{name}", str(error)) from None
                if not line.strip() or not line.isascii() or not fields <= set(known[name].split()):
                    raise profile.mistake(
                        f"commands.{name}", f"must be ASCII, with the fields: {known[name] or 'none'}"
                    )
        for name in cls.required:
            if not profile.commands.get(name):
                raise profile.mistake(f"commands.{name}", "missing")
        for table in cls.tables:
            if not getattr(profile, table):
                raise profile.mistake(table, "missing")

    def has(self, name: str) -> bool:
        return name in self.profile.commands

    def lines(self, name: str, **values: object) -> list[str]:
        texts = {key: f"{value:.9g}" if isinstance(value, float) else value for key, value in values.items()}
        return [line.format_map(texts) for line in self.profile.commands.get(name, ())]

    def unless_held(self, slot: Hashable, lines: list[str]) -> list[str]:
        """Nothing, if these are what was last sent for `slot`."""
        if self._faults != self.link.faults:
            self.forget()
        if self._held.get(slot) == lines:
            return []
        self._held[slot] = lines
        return lines

    def forget(self) -> None:
        self._held.clear()
        self._faults = self.link.faults

    def says(self, query: str, **values: object) -> bool:
        """Whether the reply is one of the profile's words for yes; by default 1 or ON."""
        reply = self.link.ask(self.lines(query, **values)).upper().lstrip("+")
        return reply in self.profile.replies.get(query, ("1", "ON"))

    def setup(self) -> None:
        """Bring a connected instrument to a known state."""
        self.forget()
        if self.has("language?") and not self.says("language?"):
            raise self.link.fail(f"set its command language to {self.profile.replies['language?'][0]} and restart it")
        self.link.errors()
        self.link.send(self.lines("setup"), 2.0)
