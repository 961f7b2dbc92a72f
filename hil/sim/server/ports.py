"""The sockets of a served bench: raw SCPI for an instrument, USB transfers for an FT232H."""

import asyncio
import socket
from asyncio import StreamReader, StreamWriter
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import ClassVar, Protocol

import usb.core

from hil.sim.remote import CONTROL, READ, REPLY, REQUEST, WRITE
from hil.sim.scpi import Instrument, ScpiError
from hil.sim.server.faults import LASTING, ONCE, USB, Fault, reshaped, without
from hil.sim.usb import SimulatedFT232H

HOST = "127.0.0.1"
_LONGEST = 1 << 20  # bytes in a message


class RealTime(Protocol):
    def present(self) -> AbstractContextManager[object]: ...
    async def until(self, virtual: float, /) -> None: ...


class Listener:
    kinds: ClassVar[set[str]]
    address_form: ClassVar[str]

    def __init__(self, time: RealTime, crashed: Callable[[Exception], None]) -> None:
        self.time, self._crashed = time, crashed
        self.faults: list[Fault] = []
        self.heard: deque[str] = deque(maxlen=10_000)
        self.connections = 0  # ever made
        self._clients: set[StreamWriter] = set()
        self._server: asyncio.Server | None = None
        self._socket = _bound(0)
        self.port: int = self._socket.getsockname()[1]
        self.address = self.address_form.format(HOST, self.port)

    async def listen(self) -> None:
        if not self._server:
            self._server = await asyncio.start_server(self._serve, sock=self._socket, limit=_LONGEST)

    def close(self) -> None:
        server, self._server = self._server, None
        if server:
            server.close()
        self._socket.close()
        for client in self._clients:
            client.transport.abort()

    def refuse(self) -> None:
        self.close()
        self._socket = _bound(self.port)  # so that no other program takes the port meanwhile

    async def mend(self) -> None:
        self.faults.clear()
        await self.listen()

    def _striking(self, message: str) -> dict[str, Fault]:
        self.heard.append(message[:200])
        return {fault.kind: fault for fault in self.faults if fault.strikes(message)}

    async def _serve(self, reader: StreamReader, writer: StreamWriter) -> None:
        self.connections += 1
        self._clients.add(writer)
        try:
            with suppress(OSError, EOFError, asyncio.LimitOverrunError, asyncio.CancelledError):
                writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                await self._converse(reader, writer)
        except Exception as error:
            self._crashed(error)
        finally:
            self._clients.discard(writer)
            writer.close()

    async def _converse(self, reader: StreamReader, writer: StreamWriter) -> None:
        raise NotImplementedError


def _bound(port: int) -> socket.socket:
    bound = socket.socket()
    bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    bound.bind((HOST, port))
    return bound


def _gone(reader: StreamReader) -> bool:
    return reader.at_eof() or reader.exception() is not None


class ScpiPort(Listener):
    """Each connection has its own replies and its own errors. Errors left unread go to the next one that opens."""

    kinds = {*ONCE, *LASTING}
    address_form = "TCPIP0::{}::{}::SOCKET"

    def __init__(self, instrument: Instrument, time: RealTime, crashed: Callable[[Exception], None]) -> None:
        super().__init__(time, crashed)
        self.instrument = instrument
        self._turn = asyncio.Lock()
        self._errors: dict[StreamReader, list[ScpiError]] = {}
        self._held = b""

    async def mend(self) -> None:
        self._held = b""
        await super().mend()

    async def _converse(self, reader: StreamReader, writer: StreamWriter) -> None:
        errors, self.instrument.errors = self.instrument.errors, []
        for other in [other for other in self._errors if _gone(other)]:
            errors += self._errors.pop(other)
        self._errors[reader] = errors
        while True:
            message = (await reader.readuntil(b"\n")).decode("latin-1").strip()
            kinds = self._striking(message)
            if "refused" in kinds:
                self.refuse()
                return
            if "silent" in kinds:
                continue
            if "ignored" in kinds:
                message = without(message, kinds["ignored"].on)
            reply = reshaped(await self._obey(message, errors), kinds)
            if "closed" in kinds:
                return
            if "slow" in kinds:
                await asyncio.sleep(kinds["slow"].seconds)
            if reply and not kinds.keys() & {"lost", "mute"}:
                cut = 0 if "late" in kinds else max(len(reply) - 7, 1) if "partial" in kinds else len(reply)
                reply, self._held = self._held + reply[:cut], reply[cut:]
                writer.write(reply)
                await writer.drain()

    async def _obey(self, message: str, errors: list[ScpiError]) -> bytes:
        instrument = self.instrument
        async with self._turn:  # in the order of arrival, so that an old "on" never overtakes a new "off"
            await self.time.until(instrument.busy_until)
            with self.time.present():
                unclaimed, instrument.errors = instrument.errors, errors
                instrument.write(message.encode("latin-1") + b"\n")
                errors[:], instrument.errors = instrument.errors, unclaimed
                reply = bytes(instrument.output)
                instrument.output.clear()
                done = max(instrument.clock.time, instrument.busy_until)
        if reply:
            await self.time.until(done)
        return reply


class UsbPort(Listener):
    """One connection at a time owns the adapter. When it goes, the pins stay as they are."""

    kinds = {"none", "slow", "closed", *USB}
    address_form = "sim://{}:{}"

    def __init__(self, adapter: SimulatedFT232H, time: RealTime, crashed: Callable[[Exception], None]) -> None:
        super().__init__(time, crashed)
        self.adapter = adapter
        self._owner: StreamReader | None = None

    async def _converse(self, reader: StreamReader, writer: StreamWriter) -> None:
        try:
            while True:
                kind, first, second, size = REQUEST.unpack(await reader.readexactly(REQUEST.size))
                if kind not in (CONTROL, WRITE, READ) or size > _LONGEST:
                    return
                data = await reader.readexactly(size)
                kinds = self._striking(f"{('control', 'write', 'read')[kind]} {data.hex()}".strip())
                if not self._owner or _gone(self._owner):
                    self._owner = reader
                troubles = [name for name in kinds if name in USB] + ["busy"] * (self._owner is not reader)
                if troubles:
                    errno, reply = USB[troubles[0]][0], USB[troubles[0]][1].encode()
                else:
                    errno, reply = await self._transfer(kind, first, second, data)
                if "closed" in kinds:
                    return
                if "slow" in kinds:
                    await asyncio.sleep(kinds["slow"].seconds)
                writer.write(REPLY.pack(errno, len(reply)) + reply)
                await writer.drain()
        finally:
            if self._owner is reader:
                self._owner = None

    async def _transfer(self, kind: int, first: int, second: int, data: bytes) -> tuple[int, bytes]:
        errno, reply = 0, b""
        with self.time.present():
            try:
                if kind == CONTROL:
                    self.adapter.control(first, second)
                elif kind == WRITE:
                    self.adapter.write(data, first / 1000)
                else:
                    reply = self.adapter.read(first)
            except usb.core.USBError as error:
                errno, reply = error.errno, str(error.strerror).encode()
            done = self.adapter.clock.time
        await self.time.until(done)
        return errno, reply
