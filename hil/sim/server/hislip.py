"""HiSLIP 1.0 (IVI-6.1) in its synchronized mode: data and device clear, with no lock, trigger or status."""

import struct
from asyncio import StreamReader, StreamWriter
from enum import IntEnum
from typing import NamedTuple

from hil.sim.scpi import ScpiError
from hil.sim.server.ports import LONGEST
from hil.sim.server.responder import LanPort

_HEADER = struct.Struct(">2sBBIQ")  # prologue, type, control code, parameter, length of the payload
_PROLOGUE = b"HS"
_VERSION = 0x0100
_UNRECOGNIZED_TYPE = 1  # the control code of an Error


class Kind(IntEnum):
    INITIALIZE = 0
    INITIALIZE_RESPONSE = 1
    ERROR = 3
    DATA = 6
    DATA_END = 7
    CLEAR_COMPLETE = 8
    CLEAR_ACKNOWLEDGE = 9
    ASYNC_SIZE = 15
    ASYNC_SIZE_RESPONSE = 16
    ASYNC_INITIALIZE = 17
    ASYNC_INITIALIZE_RESPONSE = 18
    ASYNC_CLEAR = 19
    ASYNC_CLEAR_ACKNOWLEDGE = 23


class Message(NamedTuple):
    kind: int
    parameter: int = 0
    payload: bytes = b""
    control: int = 0

    def packed(self) -> bytes:
        return _HEADER.pack(_PROLOGUE, self.kind, self.control, self.parameter, len(self.payload)) + self.payload


# The answers that depend on nothing.
_ACKNOWLEDGED: dict[int, Message] = {
    Kind.ASYNC_INITIALIZE: Message(Kind.ASYNC_INITIALIZE_RESPONSE),
    Kind.ASYNC_SIZE: Message(Kind.ASYNC_SIZE_RESPONSE, payload=LONGEST.to_bytes(8)),
    Kind.ASYNC_CLEAR: Message(Kind.ASYNC_CLEAR_ACKNOWLEDGE),
    Kind.CLEAR_COMPLETE: Message(Kind.CLEAR_ACKNOWLEDGE),
}


async def _next_message(reader: StreamReader) -> Message:
    prologue, kind, control, parameter, size = _HEADER.unpack(await reader.readexactly(_HEADER.size))
    if prologue != _PROLOGUE or size > LONGEST:
        raise ConnectionAbortedError
    return Message(kind, parameter, await reader.readexactly(size), control)


class HislipPort(LanPort):
    """A session is two connections to this port: one for data, and one for what must overtake it."""

    address_form = "TCPIP0::{host}::hislip0,{port}::INSTR"

    async def _converse(self, reader: StreamReader, writer: StreamWriter) -> None:
        errors: list[ScpiError] = []
        received = b""
        while len(received) <= LONGEST:
            message = await _next_message(reader)
            if self.frozen:
                continue
            if message.kind == Kind.INITIALIZE:
                errors, self.responder.held = self.errors_for(reader), b""
                session = self.connections & 0xFFFF
                writer.write(Message(Kind.INITIALIZE_RESPONSE, _VERSION << 16 | session).packed())
            elif message.kind == Kind.DATA:
                received += message.payload
            elif message.kind == Kind.DATA_END:
                line, received = received + message.payload, b""
                if reply := await self.responder.answer(line, errors):
                    kind = Kind.DATA if self.responder.held else Kind.DATA_END
                    writer.write(Message(kind, message.parameter, reply).packed())
            else:
                writer.write(_ACKNOWLEDGED.get(message.kind, Message(Kind.ERROR, control=_UNRECOGNIZED_TYPE)).packed())
            await writer.drain()
