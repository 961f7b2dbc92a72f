"""Replaces libusb with USBTMC 1.0 devices, each of which is a served instrument's socket.

A device's product id is its port. It takes the awkward answers: one that owes a reply heeds no message until it is
cleared, and a clear halts its Bulk-OUT endpoint, as the standard has it.
"""

import errno
import os
import re
import select
import socket
import struct
import time
from array import array

import usb.backend.libusb1
import usb.core

from hil.sim.usb import Backend

HEADER = struct.Struct("<BBBxIB3x")  # message id, tag, its inverse, size, attributes
MESSAGE_OUT, MESSAGE_IN = 1, 2
GET_DESCRIPTOR, STRING = (0x80, 6), 3
ABORT_BULK_IN, CLEAR, CLEAR_STATUS, CAPABILITIES = (0xA2, 3), (0xA1, 5), (0xA1, 6), (0xA1, 7)
SUCCESS, PENDING, FAILED = 1, 2, 0x80


def unplugged():
    return usb.core.USBError("No such device (it may have been disconnected)", -4, errno.ENODEV)


class Device:
    def __init__(self, port):
        self.port, self.socket = port, None
        self.halted = self.clearing = False

    def restart(self):
        if self.socket:
            self.socket.close()
        self.message, self.reply, self.requests, self.owes, self.sending = b"", b"", [], False, False
        try:
            self.socket = socket.create_connection(("127.0.0.1", self.port))
        except OSError:
            self.socket = None
            raise unplugged() from None

    def write(self, data):
        if not self.socket:
            raise unplugged()
        if self.halted:
            raise usb.core.USBError("Pipe error", -9, errno.EPIPE)
        kind, tag, _, size, last = HEADER.unpack_from(data)
        if kind == MESSAGE_IN:
            self.requests.append((tag, size))
        elif not self.owes:
            self.message += data[HEADER.size : HEADER.size + size]
            if last:
                self.socket.sendall(self.message)
                self.message, self.owes = b"", b"?" in self.message

    def has_whole_reply(self):
        if block := re.match(rb"#([1-9])(\d+)", self.reply):
            digits = int(block[1])
            return len(self.reply) > 2 + digits + int(block[2][:digits])
        return self.reply.endswith(b"\n")

    def read(self, seconds):
        deadline = time.monotonic() + seconds
        while not (self.sending or self.has_whole_reply()):
            if not select.select([self.socket], [], [], max(deadline - time.monotonic(), 0))[0]:
                raise usb.core.USBTimeoutError("Operation timed out", -7, errno.ETIMEDOUT)
            if not (data := self.socket.recv(1 << 16)):
                self.socket = self.socket.close()
                raise unplugged()
            self.reply += data
        tag, size = self.requests.pop(0)
        data, self.reply = self.reply[:size], self.reply[size:]
        self.sending = self.owes = bool(self.reply)
        return HEADER.pack(MESSAGE_IN, tag, ~tag & 0xFF, len(data), not self.reply) + data + bytes(-len(data) % 4)

    def control(self, request, value):
        if not self.socket:
            raise unplugged()
        if request == GET_DESCRIPTOR:
            text = "SIM".encode("utf-16-le") if value & 0xFF else b"\x09\x04"
            return bytes([2 + len(text), STRING]) + text
        if request == CAPABILITIES:
            return bytes([SUCCESS]).ljust(24, b"\0")
        if request == CLEAR:
            self.restart()
            self.halted = self.clearing = True
            return bytes([SUCCESS])
        if request == CLEAR_STATUS:
            status, self.clearing = PENDING if self.clearing else SUCCESS, False
            return bytes([status, 0])
        assert request == ABORT_BULK_IN
        return bytes([FAILED, 0])


class Bus(Backend):
    def __init__(self, ports):
        self.devices = [Device(port) for port in ports]

    def enumerate_devices(self):
        return self.devices

    def get_device_descriptor(self, device):
        descriptor = super().get_device_descriptor(device)
        descriptor.idVendor, descriptor.idProduct, descriptor.iSerialNumber = 0x1234, device.port, 1
        return descriptor

    def get_interface_descriptor(self, *arguments):
        descriptor = super().get_interface_descriptor(*arguments)
        descriptor.bInterfaceClass, descriptor.bInterfaceSubClass = 0xFE, 3
        return descriptor

    def open_device(self, device):
        if not device.socket:
            device.restart()
        return device

    def clear_halt(self, device, endpoint):
        device.halted = False

    def ctrl_transfer(self, device, kind, request, value, index, buffer, timeout):
        return fill(buffer, device.control((kind, request), value))

    def bulk_write(self, device, endpoint, interface, data, timeout):
        device.write(bytes(data))
        return len(data)

    def bulk_read(self, device, endpoint, interface, buffer, timeout):
        return fill(buffer, device.read(timeout / 1000))


def fill(buffer, data):
    data = data[: len(buffer)]
    buffer[: len(data)] = array("B", data)
    return len(data)


BUS = Bus(map(int, os.environ["USBTMC_PORTS"].split()))
usb.backend.libusb1.get_backend = lambda *_, **__: BUS
