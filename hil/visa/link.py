"""One conversation with one instrument, in which a reply is never taken for the answer to another question."""

import re
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from typing import Any

from pyvisa.constants import StatusCode
from pyvisa.errors import Error as VisaError

from hil.errors import BenchError
from hil.spec.profile import Profile

PATIENCE = 1.0  # seconds allowed on top of twice the time that the work should take
_NUMBER = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*")
MAX_BLOCK = 500_000_000


class LinkTimeout(BenchError):
    pass


class _Socket(socket.socket):
    """pyvisa-py takes a closed connection for silence and spins until its timeout."""

    def recv(self, size: int, flags: int = 0) -> bytes:
        if not (data := super().recv(size, flags)):
            raise ConnectionResetError(0, "the instrument closed the connection")
        return data


def _tune(resource: Any) -> bool:
    """Switch Nagle off on a pyvisa-py socket, whose own attribute for that raises. Saves 44 ms a command."""
    session: Any = getattr(resource.visalib, "sessions", {}).get(resource.session)
    if not isinstance(getattr(session, "interface", None), socket.socket):
        return False
    session.interface = _Socket(fileno=session.interface.detach())
    session.interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return True


class Link:
    def __init__(
        self, role: str, profile: Profile, address: str, connect: Callable[[], Any], slack: float = 0.0
    ) -> None:
        """`connect` opens the pyvisa resource. `slack` is added to every timeout."""
        self.patience = PATIENCE + slack
        self.profile, self.address, self._connect = profile, address, connect
        self.name = f"{role} ({profile.model} at {address})"
        self.identity = ""
        self.faults = 0  # how often something went wrong; settings remembered from before are not to be trusted
        self.dropped = False  # the connection broke, so the instrument may have restarted
        self._unanswered = False
        self._resource: Any = None
        self._in_step = False  # False from a question until its answer is wholly read
        self._posted: tuple[Sequence[str], float] | None = None
        self._timeout = 0.0
        self._block_ends_with_lf = True
        self._errors = profile.commands.get("error?", [])
        self._confirmation = profile.commands.get("complete?", []) + self._errors

    def fail(self, cause: str) -> BenchError:
        self.faults += 1
        return BenchError(f"{self.name}: {cause}")

    def open(self) -> None:
        """Connect afresh. After a timeout or an interrupt that is the only sure way to be rid of a late reply."""
        self.close()
        try:
            self._resource = resource = self._connect()
            resource.write_termination = resource.read_termination = "\n"
            if not _tune(resource) and self.identity and not self.address.upper().endswith("SOCKET"):
                resource.clear()  # on a bus the old reply waits in the instrument
        except Exception as error:  # pyvisa's back ends raise anything, down to a bare Exception
            self.dropped = True
            raise self.fail(f"cannot connect: {error}") from None
        try:
            with self._talking("*IDN?"):
                # One that has already ignored this gets less time, so that it does not keep the others on.
                self._allow(self.patience / (3 if self._unanswered else 1))
                self._resource.write_raw(b"*IDN?\n")
                identity = self._identify()
        except LinkTimeout:
            self._unanswered = self.dropped = True
            raise
        if not self._is_ours(identity) or identity != (self.identity or identity):
            self.close()
            raise self.fail(f"another instrument answers here: {identity[:200]!r}")
        self.identity, self._in_step, self._unanswered = identity, True, False

    def _is_ours(self, identity: str) -> bool:
        fields = [field.strip('"') for field in identity.upper().replace(" ", "").split(",")]
        return any(fnmatchcase(fields[min(1, len(fields) - 1)], model) for model in self.profile.identity)

    def _identify(self) -> str:
        """An instrument may hand an old reply to the new connection, so all before its identity is thrown away."""
        line, deadline = self._line(identity=True), time.monotonic() + self._timeout
        while not (self.identity and line.endswith(self.identity)):
            named = re.fullmatch(r'"?[A-Za-z][ -~]+(,[ -~]*){3}', line) or self._is_ours(line)
            if (named and not self.identity) or time.monotonic() > deadline:
                return line
            try:
                line = self._line(identity=True)
            except VisaError:
                if self.identity and not named:
                    raise
                return line
        return self.identity

    def close(self) -> None:
        resource, self._resource, self._in_step, self._posted, self._timeout = self._resource, None, False, None, 0.0
        if resource is not None:
            with suppress(Exception):
                resource.close()

    @contextmanager
    def _talking(self, about: str) -> Iterator[None]:
        self._in_step = False
        try:
            yield
        except ConnectionRefusedError:  # pyvisa-py opens a refused port without complaint
            self.dropped = True
            raise self.fail("cannot connect: the connection was refused") from None
        except OSError as error:
            self.dropped = True
            raise self.fail(f"connection lost at {about!r}: {error.strerror or error}") from None
        except VisaError as error:
            if getattr(error, "error_code", None) != StatusCode.error_timeout:
                raise self.fail(f"link failed at {about!r}: {error}") from None
            raise LinkTimeout(self.fail(f"no reply to {about!r} in {self._timeout:.3g} s")) from None
        except BaseException:
            self.faults += 1
            raise

    def _ready(self) -> None:
        self.finish()
        if not self._in_step:
            self.open()

    def _allow(self, seconds: float) -> None:
        if seconds != self._timeout:
            self._resource.timeout, self._timeout = seconds * 1000, seconds

    def _write(self, line: str, seconds: float) -> None:
        self._allow(round(self.patience + 2 * seconds, 1))
        self._resource.write_raw(line.encode("latin-1") + b"\n")

    def _write_all(self, commands: Sequence[str], seconds: float) -> None:
        if self.profile.chain:
            commands = [";".join(c if c[0] in ":*" or not index else ":" + c for index, c in enumerate(commands))]
        for line in commands:
            self._write(line, seconds)

    def _line(self, identity: bool = False) -> str:
        """Passes over the late LF of a block, and the answer to an *IDN? that was given up on."""
        stale = (b"",) if identity else (b"", self.identity.encode("latin-1"))
        deadline = time.monotonic() + 2 * self._timeout
        while (line := self._resource.read_raw()).strip() in stale:
            if time.monotonic() > deadline:
                raise self.fail("it sends empty lines instead of a reply")
        if not line.endswith(b"\n"):
            raise self.fail(f"a reply was cut short: {line!r}")
        return str(line.decode("latin-1").strip())

    def post(self, commands: Sequence[str], seconds: float = 0.0) -> None:
        """Start commands that take about `seconds`. `finish` waits for them; others can work meanwhile."""
        if commands:
            self._ready()
            with self._talking(commands[0]):
                self._write_all([*commands, *(self._confirmation if self.profile.chain else [])], seconds)
            self._posted = (commands, seconds)

    def finish(self) -> None:
        """Commands are never sent twice: one that may have acted is reported instead."""
        if not self._posted:
            return
        (commands, seconds), self._posted = self._posted, None
        reply = ""
        try:
            with self._talking(commands[0]):
                if not self.profile.chain:
                    for query in self._confirmation:
                        self._write(query, seconds)
                        reply = self._line()
                elif self._confirmation:
                    reply = self._line().split(";", len(self._confirmation) - 1)[-1]
        except LinkTimeout as error:
            raise self._explained(error) from None
        self._in_step = True
        if self._errors and self._is_error(reply):
            raise self.fail(f"refused {'; '.join(commands)!r}: {'; '.join([reply, *self.errors()])}")

    def send(self, commands: Sequence[str], seconds: float = 0.0) -> None:
        self.post(commands, seconds)
        self.finish()

    def ask(self, commands: Sequence[str], seconds: float = 0.0, repeat: bool = True) -> str:
        """The last command is the query. Clear `repeat` for one whose answer changes by being read."""
        faults = self.faults
        for last in (not repeat, True):
            self._ready()
            try:
                with self._talking(commands[-1]):
                    self._write_all(commands, seconds)
                    reply = self._line(identity="*IDN?" in commands[-1].upper())
                break
            except LinkTimeout as error:
                if last:
                    raise self._explained(error) from None
        self._in_step = True
        # The query that was given up on leaves a -4xx behind, which the next command would be blamed for.
        if faults != self.faults and (errors := [text for text in self.errors() if not re.match(r"-4\d\d\b", text)]):
            raise self.fail(f"after {commands[-1]!r} its error queue says {'; '.join(errors)}")
        return reply

    def numbers(self, commands: Sequence[str], count: int, seconds: float = 0.0, repeat: bool = True) -> list[float]:
        reply = self.ask(commands, seconds, repeat)
        fields = reply.replace(";", ",").split(",")
        if len(fields) != count or not all(map(_NUMBER.fullmatch, fields)):
            self._in_step = False
            raise self.fail(f"{commands[-1]!r} was answered with {reply[:80]!r}, which is not {count} number(s)")
        return [float(field) for field in fields]

    def number(self, commands: Sequence[str], seconds: float = 0.0, repeat: bool = True) -> float:
        return self.numbers(commands, 1, seconds, repeat)[0]

    def block(self, commands: Sequence[str], size: int) -> bytes:
        """A definite-length block of about `size` bytes, read by its length because data may hold any byte."""
        self._ready()
        with self._talking(commands[-1]):
            resource = self._resource
            self._write_all(commands, size / 2e5)
            resource.read_termination = None
            data = read_block(resource.read_bytes, self.fail)
            if self._block_ends_with_lf:
                self._allow(0.1)
                try:
                    if resource.read_bytes(1) not in (b"\n", b"\r"):
                        raise self.fail("a block is longer than its header says")
                except VisaError:
                    self._block_ends_with_lf = False
            resource.read_termination = "\n"
        self._in_step = True
        return data

    def _is_error(self, reply: str) -> bool:
        """By the code alone, since every maker words "no error" differently."""
        if reply.startswith(("+0,", "0,")):
            return False
        if not (code := re.match(r"[+-]?\d+(?=,|$)", reply)):
            self._in_step = False
            raise self.fail(f"the error query was answered with {reply[:80]!r}")
        return int(code[0]) != 0

    def errors(self) -> list[str]:
        """Empty the instrument's error queue."""
        found: list[str] = []
        while self._errors and len(found) < 30:
            self._ready()
            with self._talking(self._errors[-1]):
                for query in self._errors:
                    self._write(query, 0.0)
                    reply = self._line()
            self._in_step = True
            if not self._is_error(reply):
                break
            found.append(reply)
        return found

    def _explained(self, timeout: LinkTimeout) -> BenchError:
        """A refused command gets no reply, so a timeout may have its cause in the error queue."""
        with suppress(BenchError):
            if errors := self.errors():
                return BenchError(f"{timeout}; its error queue says {'; '.join(errors)}")
        return timeout


def read_block(read: Callable[[int], bytes], fail: Callable[[str], BenchError] = BenchError) -> bytes:
    if (mark := read(1)) == b"\n":  # the late LF of the block before
        mark = read(1)
    if mark != b"#" or not (digits := read(1)).isdigit() or digits == b"0":
        raise fail("the reply is not a definite-length block")
    if not (length := read(int(digits))).isdigit() or int(length) > MAX_BLOCK:
        raise fail(f"a block has the length {length!r}")
    if len(data := read(int(length)) if int(length) else b"") != int(length):
        raise fail("a block was cut short")
    return bytes(data)
