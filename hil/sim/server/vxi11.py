"""The core channel of VXI-11, with one link for each connection. There is no portmapper, lock or abort channel."""

import asyncio
from asyncio import StreamReader, StreamWriter
from contextlib import suppress
from enum import IntEnum, IntFlag

from hil.sim.scpi import ScpiError
from hil.sim.server.ports import LONGEST
from hil.sim.server.responder import LanPort
from hil.sim.server.rpc import Call, Fields, Status, next_call, opaque, words

CORE_PROGRAM, CORE_VERSION = 0x0607AF, 1
_LINK = 1  # its number
_LARGEST_WRITE = 1 << 16  # bytes in one call
_END_FLAG, _TERMINATOR_FLAG = 8, 128


class Procedure(IntEnum):
    CREATE_LINK = 10
    WRITE = 11
    READ = 12
    CLEAR = 15
    DESTROY_LINK = 23


class Error(IntEnum):
    NONE = 0
    INVALID_LINK = 4
    IO_TIMEOUT = 15


class Reason(IntFlag):
    """Why a read ended."""

    COUNT = 1
    TERMINATOR = 2
    END = 4


class Vxi11Port(LanPort):
    address_form = "TCPIP0::{host},{port}::INSTR"

    async def _converse(self, reader: StreamReader, writer: StreamWriter) -> None:
        link = _Link(self, self.errors_for(reader), writer)
        while True:
            call = await next_call(reader)
            if self.frozen:
                continue
            reply = await link.reply_to(call)
            if not self.frozen:
                writer.write(reply)
                await writer.drain()


class _Link:
    """Unlike on a socket, a reply waits in the instrument until it is asked for, as IEEE 488.2 has it."""

    def __init__(self, port: Vxi11Port, errors: list[ScpiError], writer: StreamWriter) -> None:
        self._port, self._errors, self._writer = port, errors, writer
        self._exists = False
        self._input, self._output = b"", b""
        self._work: asyncio.Task[None] | None = None  # the latest message
        self._clears = 0

    async def reply_to(self, call: Call) -> bytes:
        if (call.program, call.version) != (CORE_PROGRAM, CORE_VERSION):
            return call.reply(b"", Status.NO_SUCH_PROGRAM)
        if call.procedure not in list(Procedure):
            return call.reply(b"", Status.NO_SUCH_PROCEDURE)
        if call.procedure == Procedure.CREATE_LINK:
            self._exists = True
            return call.reply(words(Error.NONE, _LINK, 0, _LARGEST_WRITE))
        if call.arguments.words(1) != (_LINK,) or not self._exists:
            empty = {Procedure.WRITE: words(0), Procedure.READ: words(0) + opaque(b"")}
            return call.reply(words(Error.INVALID_LINK) + empty.get(Procedure(call.procedure), b""))
        if call.procedure == Procedure.WRITE:
            return call.reply(self._write(call.arguments))
        if call.procedure == Procedure.READ:
            return call.reply(await self._read(call.arguments))
        if call.procedure == Procedure.CLEAR:
            self._clears += 1
            self._input = self._output = self._port.responder.held = b""
        else:
            self._exists = False
        return call.reply(words(Error.NONE))

    def _write(self, arguments: Fields) -> bytes:
        _io_timeout, _lock_timeout, flags = arguments.words(3)
        data = arguments.opaque()
        self._input += data
        if len(self._input) > LONGEST:
            raise ConnectionAbortedError
        if flags & _END_FLAG:
            message, self._input = self._input, b""
            self._work = asyncio.create_task(self._obey(message, self._work, self._clears))
        return words(Error.NONE, len(data))

    async def _obey(self, message: bytes, earlier: asyncio.Task[None] | None, clears: int) -> None:
        if earlier:
            await earlier
        if self._output:
            self._output = b""
            self._errors.append(ScpiError(-410))
        try:
            reply = await self._port.responder.answer(message, self._errors)
        except ConnectionAbortedError:
            self._writer.close()
        except Exception as error:
            self._port.crashed(error)
        else:
            if clears == self._clears:
                self._output = reply

    async def _read(self, arguments: Fields) -> bytes:
        count, milliseconds, _lock_timeout, flags, terminator = arguments.words(5)
        with suppress(TimeoutError):
            async with asyncio.timeout(milliseconds / 1000):
                if self._work:
                    await asyncio.shield(self._work)
                if not self._output:
                    self._errors.append(ScpiError(-420, "Query UNTERMINATED"))
                    await asyncio.Event().wait()
        if not self._output:
            return words(Error.IO_TIMEOUT, 0) + opaque(b"")
        data, reason = self._output[:count], Reason(0)
        if flags & _TERMINATOR_FLAG and (place := data.find(terminator & 0xFF)) >= 0:
            data, reason = data[: place + 1], Reason.TERMINATOR
        self._output = self._output[len(data) :]
        if len(data) == count:
            reason |= Reason.COUNT
        if not self._output and not self._port.responder.held:
            reason |= Reason.END
        return words(Error.NONE, reason) + opaque(data)
