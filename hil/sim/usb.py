"""A pyusb back end with one FTDI adapter on it, so that pyftdi runs unchanged."""

from array import array
from types import SimpleNamespace
from typing import Any

import usb.backend
import usb.core

from hil.sim.mpsse import FIFO, PACKET, Engine

_STATUS = b"\x32\x60"
_CHIPS = {
    "FT232H": {"idProduct": 0x6014, "bcdDevice": 0x900},
    "FT2232H": {"idProduct": 0x6010, "bcdDevice": 0x700},
    "FT4232H": {"idProduct": 0x6011, "bcdDevice": 0x800},
}
_DEVICE = {"bLength": 18, "bDescriptorType": 1, "bcdUSB": 0x200, "bDeviceClass": 0, "bDeviceSubClass": 0}
_DEVICE |= {"bDeviceProtocol": 0, "bMaxPacketSize0": 64, "idVendor": 0x403}
_DEVICE |= {"iManufacturer": 0, "iProduct": 0, "iSerialNumber": 0, "bNumConfigurations": 1, "address": 1, "bus": 1}
_CONFIGURATION = {"bLength": 9, "bDescriptorType": 2, "wTotalLength": 32, "bNumInterfaces": 1, "iConfiguration": 0}
_CONFIGURATION |= {"bConfigurationValue": 1, "bmAttributes": 0x80, "bMaxPower": 45}
_INTERFACE = {"bLength": 9, "bDescriptorType": 4, "bInterfaceNumber": 0, "bAlternateSetting": 0, "bNumEndpoints": 2}
_INTERFACE |= {"bInterfaceClass": 255, "bInterfaceSubClass": 255, "bInterfaceProtocol": 255, "iInterface": 0}
_ENDPOINT = {"bLength": 7, "bDescriptorType": 5, "bmAttributes": 2, "wMaxPacketSize": PACKET, "bInterval": 0}


class Backend(usb.backend.IBackend):  # type: ignore[misc]
    """The USB descriptors. A subclass supplies the three transfers."""

    chip = "FT232H"

    def device(self) -> Any:
        return usb.core.find(backend=self)

    def enumerate_devices(self) -> list[int]:
        return [0]

    def get_device_descriptor(self, device: int) -> Any:
        return SimpleNamespace(**_DEVICE, **_CHIPS[self.chip], port_number=1, port_numbers=(1,), speed=3)

    def get_configuration_descriptor(self, device: int, configuration: int) -> Any:
        return SimpleNamespace(**_CONFIGURATION, extra_descriptors=[])

    def get_interface_descriptor(self, device: int, interface: int, alternate: int, configuration: int) -> Any:
        if interface or alternate:
            raise IndexError(interface)
        return SimpleNamespace(**_INTERFACE, extra_descriptors=[])

    def get_endpoint_descriptor(self, device: int, endpoint: int, *_: int) -> Any:
        address = (0x81, 0x02)[endpoint]
        return SimpleNamespace(**_ENDPOINT, bEndpointAddress=address, bRefresh=0, bSynchAddress=0, extra_descriptors=[])

    def get_configuration(self, handle: int) -> int:
        return 1

    def open_device(self, device: int) -> int:
        return 1

    def close_device(self, *_: int) -> None:
        """There is nothing to give back."""

    set_configuration = claim_interface = release_interface = close_device

    def ctrl_transfer(
        self, handle: int, kind: int, request: int, value: int, index: int, data: Any, timeout: int
    ) -> int:
        self.control(request, value)
        return 0

    def bulk_write(self, handle: int, endpoint: int, interface: int, data: Any, timeout: int) -> int:
        self.write(bytes(data), timeout / 1000)
        return len(data)

    def bulk_read(self, handle: int, endpoint: int, interface: int, buffer: Any, timeout: int) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = array("B", data)
        return len(data)

    def control(self, request: int, value: int) -> None:
        raise NotImplementedError

    def write(self, data: bytes, timeout: float) -> None:
        raise NotImplementedError

    def read(self, size: int) -> bytes:
        raise NotImplementedError


class SimulatedFT232H(Backend):
    def __init__(self, engine: Engine, chip: str = "FT232H") -> None:
        """As another `chip`, it is the first port of that one."""
        self.engine, self.clock, self.chip = engine, engine.clock, chip
        engine.has_open_drain = chip == "FT232H"
        self.plugged = True
        self._latency = 0.016

    def _transfer(self) -> None:
        if not self.plugged:
            raise usb.core.USBError("No such device (it may have been disconnected)", -4, 19)
        self.clock.sleep(60e-6, "link")

    def control(self, request: int, value: int) -> None:
        self._transfer()
        if request == 0x00:  # reset, or purge one direction
            if value != 2:
                self.engine.take(FIFO)
            if value != 1:
                self.engine.drop()
        elif request == 0x09:
            self._latency = (value & 0xFF) / 1000
        elif request == 0x0B:
            self.engine.set_mode(value >> 8 == 2)
        elif request not in (0x06, 0x07):
            raise usb.core.USBError("Pipe error", -9, 32)

    def write(self, data: bytes, timeout: float) -> None:
        self._transfer()
        self.engine.receive(data)
        deadline = self.clock.time + timeout
        while len(self.engine.packets) > FIFO // PACKET:
            self.clock.advance_to(min(self.clock.next_event(), deadline), "link")
            if self.clock.time >= deadline:
                raise usb.core.USBTimeoutError("Operation timed out", -7, 110)

    def read(self, size: int) -> bytes:
        """Data comes at once after a flush command or when it fills a packet, and else with the latency timer."""
        self._transfer()
        engine, deadline = self.engine, self.clock.time + self._latency
        room = min(size, PACKET) - len(_STATUS)
        while not engine.flushed and len(engine.replies) < room and self.clock.time < deadline:
            self.clock.advance_to(min(self.clock.next_event(), deadline), "link")
        return _STATUS + engine.take(room)
