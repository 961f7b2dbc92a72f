"""SCPI on a raw socket."""

from asyncio import StreamReader, StreamWriter

from hil.sim.server.responder import LanPort


class SocketPort(LanPort):
    address_form = "TCPIP0::{host}::{port}::SOCKET"

    async def _converse(self, reader: StreamReader, writer: StreamWriter) -> None:
        errors = self.errors_for(reader)
        while True:
            writer.write(await self.responder.answer(await reader.readuntil(b"\n"), errors))
            await writer.drain()
