"""An FT232H that `hil sim` serves, as a pyusb device. Each USB transfer is one request and one reply on a socket."""

import socket
import struct
from typing import Any
from urllib.parse import urlsplit

import usb.core

from hil.sim.usb import Backend

CONTROL, WRITE, READ = range(3)
REQUEST = struct.Struct("!BIII")  # the kind of transfer, two arguments, and the length of the data that follows
REPLY = struct.Struct("!II")  # an errno or zero, and the length of the data or of the error's text
_PATIENCE = 10.0  # for the server itself, on top of the transfer's own timeout


class RemoteFT232H(Backend):
    def __init__(self, host: str, port: int) -> None:
        self._address = (host, port)
        self._socket: socket.socket | None = None

    def close_device(self, *_: int) -> None:
        link, self._socket = self._socket, None
        if link:
            link.close()

    def _receive(self, size: int) -> bytes:
        data = b""
        while self._socket and len(data) < size:
            if not (more := self._socket.recv(size - len(data))):
                raise ConnectionResetError(0, "the server closed the connection")
            data += more
        return data

    def _transfer(self, kind: int, first: int, second: int = 0, data: bytes = b"", timeout: float = 0.0) -> bytes:
        try:
            if not self._socket:
                self._socket = socket.create_connection(self._address, _PATIENCE)
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._socket.settimeout(_PATIENCE + timeout)
            self._socket.sendall(REQUEST.pack(kind, first, second, len(data)) + data)
            errno, size = REPLY.unpack(self._receive(REPLY.size))
            if errno > 255:
                raise ConnectionError(0, "something else answers here")
            reply = self._receive(size)
        except BaseException as error:
            self.close_device()  # or the next transfer would get this one's reply
            if isinstance(error, OSError):
                raise usb.core.USBError(error.strerror or str(error), -1, 5) from None
            raise
        if errno:
            raise usb.core.USBError(reply.decode("latin-1"), -1, errno)
        return reply

    def control(self, request: int, value: int) -> None:
        self._transfer(CONTROL, request, value)

    def write(self, data: bytes, timeout: float) -> None:
        self._transfer(WRITE, round(timeout * 1000), 0, data, timeout)

    def read(self, size: int) -> bytes:
        return self._transfer(READ, size)


def remote_device(address: str) -> Any:
    parts = urlsplit(address)
    if not (parts.hostname and parts.port):
        raise ValueError("a served adapter's address is sim://127.0.0.1:PORT")
    return RemoteFT232H(parts.hostname, parts.port).device()
