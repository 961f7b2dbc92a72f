"""One FT232H, opened once, with one copy of its sixteen pins' levels. Commands are from FTDI's AN_108."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from math import ceil
from typing import Any

from pyftdi.ftdi import Ftdi, FtdiError
from pyftdi.usbtools import UsbTools, UsbToolsError

from hil.errors import BenchError, InputError
from hil.spec.clock import Clock

PACKET = 512  # a program of this size at most crosses USB with no gap in it
SET_TIME = (50e-9, 650e-9)  # a set-pins command takes an undocumented time between these
_USB_ERRORS = (FtdiError, UsbToolsError, OSError, ValueError, NotImplementedError)


def explain(error: Exception) -> str:
    text = str(error)
    if "langid" in text or "denied" in text:
        return "no permission to use it; on Linux add a udev rule for 0403:6014, on Windows install libusbK"
    if "busy" in text:
        return "another program has it open"
    return "libusb is not installed" if "backend" in text.lower() else text


def find_device(url: str) -> Any:
    UsbTools.flush_cache()  # or an adapter that was unplugged and put back is not found
    if url.rstrip("/").endswith("?"):
        raise UsbToolsError("name one adapter, such as ftdi://ftdi:232h/1")
    return UsbTools.get_device(Ftdi.get_identifiers(url)[0])


class Adapter:
    def __init__(self, role: str, address: str, find: Callable[[], Any], clock: Clock) -> None:
        """`find` gives the pyusb device."""
        self.name, self.address, self._find, self.clock = f"{role} (FT232H at {address})", address, find, clock
        self.levels = self.outputs = self.open_drain = 0
        self.busy_until = 0.0
        self._ftdi: Any = None
        self._in_step = False

    def open(self) -> None:
        """Opening passes through UART mode, which drives some pins high, so do it with the chip unpowered."""
        self.close()
        self.levels, self.busy_until = self.open_drain, 0.0
        try:
            self._ftdi = Ftdi()
            # All pins stay inputs until those that are open drain have been declared so.
            self._ftdi.open_mpsse_from_device(self._find(), direction=0, initial=0, latency=1)
        except _USB_ERRORS as error:
            self.close()
            raise BenchError(f"{self.name}: cannot open it: {explain(error)}") from None
        self._in_step = True
        # pyftdi's own test never raises. A working engine answers a bad command with FA and that command.
        if self.run(b"\xab", 2) != b"\xfa\xab":
            raise BenchError(f"{self.name}: its MPSSE engine does not answer")
        self.run(b"\x8a\x97\x8d\x9e" + self.open_drain.to_bytes(2, "little") + self._set(0) + self._set(1))

    @property
    def usable(self) -> bool:
        return self._in_step

    def close(self) -> None:
        ftdi, self._ftdi, self._in_step = self._ftdi, None, False
        if ftdi is not None:
            with suppress(*_USB_ERRORS):
                ftdi.close()

    def _set(self, half: int) -> bytes:
        return bytes((0x80 + 2 * half, self.levels >> 8 * half & 0xFF, self.outputs >> 8 * half & 0xFF))

    def pins(self, levels: Mapping[int, int], hold: float = 0.0) -> bytes:
        """Commands that set these pins, and then last at least `hold` seconds."""
        halves = set()
        for bit, level in levels.items():
            self.levels = self.levels & ~(1 << bit) | bool(level) << bit
            halves.add(bit >> 3)
        if hold > 20e-6:
            raise InputError("a hold of more than 20 us cannot be guaranteed; use bench.wait")
        commands = [self._set(half) for half in sorted(halves or {0})]
        return b"".join(commands) + commands[-1] * (ceil(hold / SET_TIME[0] - 1e-6) - 1)

    def rate(self, hertz: float, phases: int = 2) -> tuple[bytes, float]:
        """Commands for the fastest clock that is not above `hertz`, and that clock."""
        for select, base in ((0x8A, 60e6), (0x8B, 12e6)):
            if hertz > 0 and (count := ceil(base / phases / hertz - 1e-9)) <= 0x10000 and hertz <= 60e6 / phases:
                commands = bytes((select, 0x8C if phases == 3 else 0x8D, 0x86)) + (count - 1).to_bytes(2, "little")
                return commands, base / phases / count
        raise InputError(f"an FT232H cannot clock at {hertz:g} Hz: its range is 91.6 Hz to 30 MHz")

    def start(self, program: bytes, seconds: float = 0.0) -> None:
        """Send a program that lasts `seconds`, without waiting for it."""
        if not self._in_step:
            raise BenchError(f"{self.name}: the link was lost")
        self.clock.sleep(self.busy_until - self.clock.now())
        self._in_step = False
        try:
            self._ftdi.write_data(program)
        except _USB_ERRORS as error:
            raise BenchError(f"{self.name}: {explain(error)}") from None
        self._in_step, self.busy_until = True, self.clock.now() + seconds

    def run(self, program: bytes, replies: int = 0, seconds: float = 0.0) -> bytes:
        """Run a program to its end, and return the bytes that it read. Nothing is ever sent twice."""
        self.start(program + b"\x81\x87")  # a write returns before the pins move; a reply proves that they have
        self._in_step, data, deadline = False, b"", self.clock.now() + 1.0 + 2 * seconds
        try:
            while len(data) <= replies:
                data += self._ftdi.read_data_bytes(replies + 1 - len(data))
                if len(data) <= replies and self.clock.now() > deadline:
                    raise BenchError(f"{self.name}: no reply")
        except _USB_ERRORS as error:
            raise BenchError(f"{self.name}: {explain(error)}") from None
        self._in_step = True
        return data[:-1]

    def read(self) -> int:
        return int.from_bytes(self.run(b"\x81\x83", 2), "little")
