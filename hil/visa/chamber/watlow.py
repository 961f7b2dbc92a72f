"""A Watlow F4T. Its network port has a unit of its own, which may be Fahrenheit while the panel shows Celsius."""

from hil.visa.chamber.base import Chamber


class Dialect(Chamber):
    required = Chamber.required | {"celsius": "", "celsius?": ""}

    def setup(self) -> None:
        super().setup()
        self.link.send(self.lines("celsius"))
        self.clock.sleep(self.profile.timing.get("settle", 0.0), "chamber")
        self.check()

    def check(self) -> None:
        """Asked at every reading, since another client can change the unit at any time."""
        if not self.says("celsius?"):
            raise self.link.fail("its network unit is not Celsius")

    def orders(self, celsius: float) -> list[str]:
        return self.lines("celsius") + super().orders(celsius)

    def aim(self, celsius: float) -> None:
        super().aim(celsius)
        self.check()
