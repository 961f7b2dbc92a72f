"""An instrument's answer to *IDN?. It proves a new connection, and marks the end of what an old one left behind."""

import re
import time
from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatchcase

from hil.transport.connection import Connection, Garbled, Silence
from hil.transport.endpoint import Medium

_ANY_IDENTITY = re.compile(r'"?[A-Za-z][ -~]+(,[ -~]*){3}')


class Identity:
    def __init__(self, models: Sequence[str]) -> None:
        self.text = ""  # once it is known
        self._models = models
        self._owed = 0  # answers to *IDN? that may still come

    def is_ours(self, line: str) -> bool:
        fields = [field.strip('"') for field in line.upper().replace(" ", "").split(",")]
        return any(fnmatchcase(fields[min(1, len(fields) - 1)], model) for model in self._models)

    def is_anothers(self, line: str) -> bool:
        return bool(_ANY_IDENTITY.fullmatch(line)) and not self.is_ours(line)

    def ask(self, connection: Connection) -> str:
        """Whoever answers on a new connection."""
        for line in connection.endpoint.on_connect:
            connection.write(line)
        self._owed += 1
        connection.write("*IDN?")
        found = self._find(connection)
        self._owed -= 1
        if connection.endpoint.medium is Medium.SERIAL:
            self._collect(connection, found)
        return found

    def _find(self, connection: Connection) -> str:
        """An instrument may hand an old reply to the new connection, so all before its identity is thrown away."""
        line, deadline = connection.read_line(), time.monotonic() + connection.timeout
        while not (self.text and line.endswith(self.text)):
            named = _ANY_IDENTITY.fullmatch(line) or self.is_ours(line)
            if (named and not self.text) or time.monotonic() > deadline:
                return line
            try:
                line = connection.read_line()
            except Silence:
                if self.text and not named:
                    raise
                return line
        return self.text

    def _collect(self, connection: Connection, identity: str) -> None:
        """What was found may answer an earlier *IDN?, and an old reply may then still lie between the two."""
        deadline = time.monotonic() + connection.timeout
        with suppress(Silence):
            while self._owed and time.monotonic() < deadline:
                if connection.read_line().endswith(identity):
                    self._owed -= 1

    def next_reply(self, connection: Connection) -> str:
        """Passes over the answer to an *IDN? that was given up on."""
        deadline = time.monotonic() + 2 * connection.timeout
        while (line := connection.read_line()) == self.text:
            self._owed = max(self._owed - 1, 0)
            if time.monotonic() > deadline:
                raise Garbled("it sends its identity instead of a reply")
        self._owed = 0  # replies keep their order
        return line
