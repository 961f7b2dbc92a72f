"""As much of ONC RPC over TCP (RFC 5531) and of XDR (RFC 4506) as a VXI-11 server needs."""

import struct
from asyncio import StreamReader
from enum import IntEnum
from typing import NamedTuple

from hil.sim.server.ports import LONGEST

_CALL, _REPLY = 0, 1
_RPC_VERSION = 2
_ACCEPTED, _NO_AUTHENTICATION = 0, 0
_LAST_FRAGMENT = 1 << 31
_WORD = 4  # bytes; every item is padded to a whole number of these


class Status(IntEnum):
    SUCCESS = 0
    NO_SUCH_PROGRAM = 1
    NO_SUCH_PROCEDURE = 3


class Fields:
    """Reads the items of a record in turn. One that is cut short raises EOFError."""

    def __init__(self, record: bytes) -> None:
        self._left = record

    def _take(self, size: int) -> bytes:
        if size > len(self._left):
            raise EOFError
        taken, self._left = self._left[:size], self._left[size + -size % _WORD :]
        return taken

    def words(self, count: int) -> tuple[int, ...]:
        return struct.unpack(f">{count}I", self._take(count * _WORD))

    def opaque(self) -> bytes:
        return self._take(*self.words(1))


def words(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def opaque(data: bytes) -> bytes:
    return words(len(data)) + data + bytes(-len(data) % _WORD)


class Call(NamedTuple):
    id: int
    program: int
    version: int
    procedure: int
    arguments: Fields

    def reply(self, results: bytes, status: Status = Status.SUCCESS) -> bytes:
        record = words(self.id, _REPLY, _ACCEPTED, _NO_AUTHENTICATION) + opaque(b"") + words(status) + results
        return words(_LAST_FRAGMENT | len(record)) + record


async def next_call(reader: StreamReader) -> Call:
    """Anything that is not a call raises, which closes the connection."""
    record, mark = b"", 0
    while not mark & _LAST_FRAGMENT:
        mark = int.from_bytes(await reader.readexactly(_WORD))
        size = mark & ~_LAST_FRAGMENT
        if len(record) + size > LONGEST:
            raise ConnectionAbortedError
        record += await reader.readexactly(size)
    fields = Fields(record)
    number, kind, rpc_version, program, version, procedure = fields.words(6)
    if (kind, rpc_version) != (_CALL, _RPC_VERSION):
        raise ConnectionAbortedError
    for _ in ("credentials", "verifier"):
        fields.words(1)
        fields.opaque()
    return Call(number, program, version, procedure, fields)
