"""An inTEST Thermostream. It is not SCPI, and it keeps three set points: hot, ambient and cold."""

from hil.visa.chamber.base import Chamber

_FAULTS = {
    1: "overheat",
    2: "air open loop",
    8: "low flow",
    16: "low air pressure",
    32: "air sensor open",
    16384: "no DUT sensor",
}


class Dialect(Chamber):
    required = Chamber.required | dict.fromkeys(("faults?", "head?", "lowest?", "highest?"), "") | {"slot": "slot"}
    optional = Chamber.optional | {"compressor": ""}
    _cooling = False

    def start(self) -> None:
        """Without its compressor it only heats. No query is known to tell when that has started."""
        if self.has("compressor") and not self._cooling:
            self.check()
            self.link.send(self.lines("compressor"))
            self.clock.sleep(self.timing("compressor"), "chamber")
            self._cooling = True
        super().start()

    def check(self) -> None:
        if code := int(self.link.number(self.lines("faults?"))):
            names = [name for bit, name in _FAULTS.items() if code & bit]
            raise self.link.fail(f"it reports {', '.join(names) or 'a fault'} (error register {code})")
        # The head is never moved from here: a hand or a probe may be under it.
        if not self.says("head?"):
            raise self.link.fail("its head is up; lower it over the part")

    def reach(self) -> tuple[float, float]:
        return self.link.number(self.lines("lowest?")), self.link.number(self.lines("highest?"))

    def orders(self, celsius: float) -> list[str]:
        slot = 2 if celsius <= 20 else 1 if celsius < 30 else 0
        return self.lines("slot", slot=slot) + super().orders(round(celsius, 1))
