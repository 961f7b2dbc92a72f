"""Where an instrument is, and how its link is set."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from hil.spec.address import is_serial, is_socket


class Medium(Enum):
    """What becomes of a reply that nobody waited for."""

    SOCKET = auto()  # it is sent, mostly on the connection that asked
    SERIAL = auto()  # it is sent, to whoever has the port by then
    BUS = auto()  # it waits in the instrument until a device clear: GPIB, USB, VXI-11 and HiSLIP


def medium_of(address: str) -> Medium:
    if is_serial(address):
        return Medium.SERIAL
    if is_socket(address):
        return Medium.SOCKET
    return Medium.BUS


class Endpoint(NamedTuple):
    """Plain values, so that it can be handed to the guardian as JSON. Times are in seconds."""

    name: str  # for messages
    address: str
    models: Sequence[str]  # patterns for the model field of *IDN?
    write_terminator: str = "LF"
    read_terminator: str = "LF"
    pause: float = 0.0
    reset_pause: float = 0.0
    first_reply: float = 0.0
    on_connect: Sequence[str] = ()
    # A serial setting that is None stays as the VISA library has it.
    baud: int | None = None
    data_bits: int | None = None
    parity: str | None = None
    stop_bits: int | None = None
    flow_control: str | None = None

    @property
    def medium(self) -> Medium:
        return medium_of(self.address)
