"""What pyvisa-py 0.8 needs to fail promptly and to recover. Only this module knows its insides.

| Link | Left alone, it |
|---|---|
| socket | waits 44 ms a command for Nagle, and takes a closed connection for silence |
| VXI-11 | takes a closed connection for silence, and waits 5 s to open or close a link that is dead |
| HiSLIP | spins for ever if the connection closes inside a stale message, and waits 5 s to open |
| USB | has no device clear |
"""

import socket
import threading
import time
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from typing import Any

from pyvisa.constants import StatusCode

# USBTMC 1.0, sections 4.2.1.6 and 4.2.1.7
_CLASS_REQUEST_IN = 0xA1
_INITIATE_CLEAR, _CHECK_CLEAR_STATUS = 5, 6
_SUCCESS, _PENDING = 1, 2
_DATA_IS_QUEUED = 1  # a bit of the status's second byte
_CLEAR_POLL = 0.01  # seconds


class _Socket(socket.socket):
    """One on which the end of the stream is an error."""

    def recv(self, size: int, flags: int = 0) -> bytes:
        if not (data := super().recv(size, flags)):
            raise ConnectionResetError(0, "the instrument closed the connection")
        return data

    def recv_into(self, buffer: Any, nbytes: int = 0, flags: int = 0) -> int:
        if not (count := super().recv_into(buffer, nbytes, flags)):
            raise ConnectionResetError(0, "the instrument closed the connection")
        return count


def _strict(plain: socket.socket) -> _Socket:
    timeout = plain.gettimeout()
    strict = _Socket(fileno=plain.detach())
    strict.settimeout(timeout)
    strict.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return strict


def _session(resource: Any) -> Any:
    """None under another VISA library."""
    return getattr(resource.visalib, "sessions", {}).get(resource.session)


def mend(resource: Any) -> None:
    """For a resource that has just been opened."""
    session = _session(resource)
    interface: Any = getattr(session, "interface", None)
    if isinstance(interface, socket.socket):
        session.interface = _strict(interface)
    elif hasattr(interface, "sock"):  # VXI-11
        interface.sock = _strict(interface.sock)
    elif hasattr(interface, "_sync"):  # HiSLIP
        interface._sync = _strict(interface._sync)
    elif hasattr(interface, "usb_intr_in"):  # USBTMC
        session.clear = partial(_clear_usb, interface)


def cut(resource: Any) -> None:
    """Keep a VXI-11 link from waiting for a farewell. An instrument ends the links of a connection that closes."""
    interface: Any = getattr(_session(resource), "interface", None)
    if hasattr(interface, "sock"):
        with suppress(OSError):
            interface.sock.shutdown(socket.SHUT_RDWR)


def _clear_usb(interface: Any) -> StatusCode:
    def request(code: int, size: int) -> Any:
        number = interface.usb_intf.bInterfaceNumber
        return interface.usb_dev.ctrl_transfer(_CLASS_REQUEST_IN, code, 0, number, size, interface.timeout)

    if request(_INITIATE_CLEAR, 1)[0] != _SUCCESS:
        return StatusCode.error_io
    deadline = time.monotonic() + interface.timeout / 1000
    while (status := request(_CHECK_CLEAR_STATUS, 2))[0] == _PENDING:
        if time.monotonic() > deadline:
            return StatusCode.error_timeout
        if status[1] & _DATA_IS_QUEUED:
            interface.usb_recv_ep.read(interface.usb_recv_ep.wMaxPacketSize, interface.timeout)
        else:
            time.sleep(_CLEAR_POLL)
    interface.usb_send_ep.clear_halt()
    return StatusCode.success


def open_within(manager: Any, address: str, seconds: float) -> Any:
    """An open resource, or a TimeoutError. One that opens after all is closed again."""
    connect = partial(manager.open_resource, address, open_timeout=int(seconds * 1000))
    if not hasattr(manager.visalib, "sessions"):  # a vendor's library has its own times
        return connect()
    opening: Future[Any] = Future()

    def work() -> None:
        try:
            opening.set_result(connect())
        except Exception as error:
            opening.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        if not wait([opening], seconds).done:
            raise TimeoutError(f"no answer in {seconds:.3g} s")
    except BaseException:
        opening.add_done_callback(_discard)
        raise
    return opening.result()


def _discard(opening: Future[Any]) -> None:
    with suppress(Exception):
        opening.result().close()
