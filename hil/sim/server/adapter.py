"""An FT232H's USB transfers, over a socket."""

import asyncio
from asyncio import StreamReader, StreamWriter
from collections.abc import Callable

import usb.core

from hil.sim.remote import CONTROL, READ, REPLY, REQUEST, WRITE
from hil.sim.server.faults import USB
from hil.sim.server.ports import LONGEST, Listener, RealTime, gone
from hil.sim.usb import SimulatedFT232H


class UsbPort(Listener):
    """One connection at a time owns the adapter. When it goes, the pins stay as they are."""

    kinds = {"none", "slow", "closed", *USB}
    address_form = "sim://{host}:{port}"

    def __init__(self, adapter: SimulatedFT232H, time: RealTime, crashed: Callable[[Exception], None]) -> None:
        super().__init__(time, crashed)
        self.adapter = adapter
        self._owner: StreamReader | None = None

    async def _converse(self, reader: StreamReader, writer: StreamWriter) -> None:
        try:
            while True:
                kind, first, second, size = REQUEST.unpack(await reader.readexactly(REQUEST.size))
                if kind not in (CONTROL, WRITE, READ) or size > LONGEST:
                    return
                data = await reader.readexactly(size)
                kinds = self.striking(f"{('control', 'write', 'read')[kind]} {data.hex()}".strip())
                if not self._owner or gone(self._owner):
                    self._owner = reader
                troubles = [name for name in kinds if name in USB]
                if self._owner is not reader:
                    troubles.append("busy")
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
