"""The links over which a bench's instruments can be served."""

import sys
from collections.abc import Callable

from hil.errors import InputError, suggest
from hil.sim.instruments.base import BenchInstrument
from hil.sim.server.hislip import HislipPort
from hil.sim.server.ports import Port, RealTime
from hil.sim.server.raw import SocketPort
from hil.sim.server.vxi11 import Vxi11Port

PortMaker = Callable[[BenchInstrument, RealTime, Callable[[Exception], None]], Port]
_ON_LAN: dict[str, PortMaker] = {"socket": SocketPort, "vxi11": Vxi11Port, "hislip": HislipPort}
LINKS = [*_ON_LAN, "serial"]


def port_for(link: str) -> PortMaker:
    if link not in LINKS:
        raise InputError(f"--link {link}: no such link; {suggest(link, LINKS)}")
    if link in _ON_LAN:
        return _ON_LAN[link]
    if sys.platform == "win32":
        raise InputError("--link serial: it needs pseudo-terminals, which Windows does not have")
    from hil.sim.server.serial import SerialPort

    return SerialPort
