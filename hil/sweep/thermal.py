"""Bring the part to a temperature, keep watch on it, and bring it back."""

from collections.abc import Callable, Collection

from hil.bench.parts import Parts
from hil.errors import BenchError, InputError
from hil.safety.guardian import Guardian, Step
from hil.safety.locks import canonical, lock_path
from hil.visa.chamber.base import Chamber

TOUCHABLE = 5.0  # kelvin from ambient, within which the chamber may be opened


class Thermal:
    def __init__(self, parts: Parts, soak: float, window: float, tell: Callable[[str], None]) -> None:
        """`tell` hears what is being waited for."""
        self.parts, self.soak, self.window, self.tell = parts, soak, window, tell
        self.chamber, self.clock = parts.rig.use("chamber", Chamber), parts.rig.clock
        self.ambient = parts.rig.station.ambient
        self.poll, self.patience = self.chamber.timing("poll"), self.chamber.timing("reach")
        self.soaked: float | None = None
        self._guardian: Guardian | None = None
        self._in_use = False

    def take(self, temperatures: Collection[float]) -> None:
        """On an open bench. From here on the chamber goes back to ambient, even if this process is killed."""
        chamber, rig = self.chamber, self.parts.rig
        if rig.backend.physical:
            commands = chamber.orders(self.ambient) + chamber.lines("setpoint?")
            step = Step(chamber.link.endpoint, "the chamber may still be hot or cold", commands)
            lock = lock_path(f"guardian {canonical(chamber.link.address)}")
            self._guardian = Guardian(rig.station.visa, [step], [lock])
            self._guardian.wait_until_ready()
        self._in_use = True
        low, high = chamber.reach()
        for celsius in temperatures:
            if not low <= celsius <= high:
                raise InputError(f"{chamber.link.name} is limited to {low:g} to {high:g} degC, not {celsius:g}")
        self.parts.temperature = chamber.temperature()

    def _wait(self, celsius: float, window: float, soak: float) -> None:
        """Until the reading has stayed in the window for the whole soak. Leaving it starts the soak again."""
        began, inside_since = self.clock.now(), None
        while True:
            self.parts.interrupts.poll()
            reading, now = self.chamber.temperature(), self.clock.now()
            if abs(reading - celsius) > window:
                if now - began > self.patience:
                    raise self.chamber.link.fail(
                        f"it did not settle at {celsius:g} degC in {self.patience:g} s, and reads {reading:g} degC"
                    )
                inside_since, pause = None, self.poll
                self.tell(f"chamber at {reading:.1f} °C, going to {celsius:g} °C")
            else:
                inside_since = now if inside_since is None else inside_since
                if (left := inside_since + soak - now) <= 0:
                    return
                pause = min(left, self.poll)
                self.tell(f"soaking at {celsius:g} °C for another {left:.0f} s")
            self.clock.sleep(pause, "chamber")

    def hold(self, celsius: float) -> None:
        """Before each point, with the part unpowered."""
        if self.soaked != celsius or abs(self.chamber.temperature() - celsius) > self.window:
            self.soaked = None
            self.parts.sources.interlock.allow_temperature(celsius)
            self.chamber.aim(celsius)
            self.chamber.start()
            self._wait(celsius, self.window, self.soak)
            self.soaked = self.parts.temperature = celsius

    def vouch(self) -> None:
        """After each test. Twice the window, so that noise at its edge does not spoil a point."""
        if (celsius := self.soaked) is not None:
            self.soaked = None
            if abs((reading := self.chamber.temperature()) - celsius) > 2 * self.window:
                raise self.chamber.link.fail(f"it drifted to {reading:g} degC during a point at {celsius:g} degC")
            self.soaked = celsius

    def rest(self) -> None:
        """Return to ambient, and wait until the part can be handled."""
        self.soaked = None
        self.chamber.aim(self.ambient)
        if abs(self.chamber.temperature() - self.ambient) > TOUCHABLE:
            self.chamber.start()
            self._wait(self.ambient, TOUCHABLE, self.soak)
        self.chamber.stop()
        self.parts.temperature = self.chamber.temperature()

    def release(self) -> None:
        """However the sweep ends. It does not wait, and it leaves the air flowing so that the part does come back."""
        safe = not self._in_use
        with self.parts.interrupts.shield():
            try:
                if not safe:
                    self._aim_at_ambient()
                    safe = True
            finally:
                if not safe:
                    self.chamber.link.close()  # USB, and a serial port on Windows, take one process at a time
                if self._guardian:
                    self._guardian.dismiss(safe)

    def _aim_at_ambient(self) -> None:
        try:
            self.chamber.aim(self.ambient)
        except BenchError:
            try:
                self.chamber.aim(self.ambient)  # a link that has failed connects again
            except BenchError as error:
                raise BenchError(f"the chamber may still be hot or cold: {error}") from None
