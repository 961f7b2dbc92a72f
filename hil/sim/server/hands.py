"""How a served bench learns of a move, once the person at the keyboard has said that it is made: a line of JSON."""

import json
import socket
from asyncio import StreamReader, StreamWriter
from collections.abc import Callable
from urllib.parse import urlsplit

from hil.errors import BenchError
from hil.sim.operator import SimulatedOperator
from hil.sim.server.ports import Listener, RealTime
from hil.spec.hands import Move

_DONE = b"done\n"
_PATIENCE = 10.0  # seconds


class HandsPort(Listener):
    kinds = set[str]()
    address_form = "sim://{host}:{port}"

    def __init__(self, operator: SimulatedOperator, time: RealTime, crashed: Callable[[Exception], None]) -> None:
        super().__init__(time, crashed)
        self._operator = operator

    async def _converse(self, reader: StreamReader, writer: StreamWriter) -> None:
        try:
            text, closed, resistors = json.loads(await reader.readline())
            move = Move(str(text), list(map(int, closed)), {str(pin): float(resistors[pin]) for pin in resistors})
        except (ValueError, TypeError):
            return
        with self.time.present():
            self._operator.follow(move)
        writer.write(_DONE)
        await writer.drain()


def tell(address: str, move: Move) -> None:
    parts = urlsplit(address)
    try:
        with socket.create_connection((parts.hostname, parts.port or 0), _PATIENCE) as link:
            link.sendall(json.dumps(move).encode() + b"\n")
            if link.makefile("rb").readline() != _DONE:
                raise ConnectionError("something else answers there")
    except OSError as error:
        raise BenchError(f"the served bench at {address} did not take the move: {error}") from None
