"""What a temperature chamber and a forced-air stream have in common: a set point and a reading, in Celsius."""

from math import inf

from hil.visa.instrument import Instrument

INVALID = 400.0  # a Thermostream's reading with no sensor; no chamber for chips gets this hot


class Chamber(Instrument):
    required = {"setpoint": "celsius", "setpoint?": "", "temperature?": ""}
    optional = {"start": "", "stop": ""}

    def timing(self, name: str) -> float:
        if not (name in self.profile.timing and (name == "soak" or self.profile.timing[name])):
            raise self.profile.mistake(f"timing.{name}", "missing")
        return self.profile.timing[name]

    def check(self) -> None:
        """Raise unless the chamber is sound and its numbers mean what they seem to."""

    def reach(self) -> tuple[float, float]:
        """The set points that it accepts, where it can say."""
        return -inf, inf

    def orders(self, celsius: float) -> list[str]:
        """The commands that change the set point, whatever state the controller is in."""
        return self.lines("setpoint", celsius=float(celsius))

    def aim(self, celsius: float) -> None:
        """Neither kind has an error queue, so the set point is read back."""
        self.link.send(self.orders(celsius))
        self.clock.sleep(self.profile.timing.get("settle", 0.0), "chamber")
        if abs((held := self.link.number(self.lines("setpoint?"))) - celsius) > 0.11:
            raise self.link.fail(f"it holds the set point {held:g} after being sent {celsius:g}")

    def start(self) -> None:
        self.check()
        self.link.send(self.lines("start"))

    def stop(self) -> None:
        self.link.send(self.lines("stop"))
        self.link.number(self.lines("setpoint?"))  # the reply shows that the command has arrived

    def temperature(self) -> float:
        self.check()
        if not -273.15 < (celsius := self.link.number(self.lines("temperature?"))) <= INVALID:
            raise self.link.fail(f"it reads {celsius:g} degC: check its sensor")
        return celsius
