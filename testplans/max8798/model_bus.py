"""The model's 2-wire slave, with its DAC register, EEPROM and write protection."""

from math import inf

from hil import ChipModel

WRITE_TIME = 0.012  # the datasheet gives none


class Bus:
    def __init__(self, chip: ChipModel) -> None:
        self.chip = chip
        self.code = self.stored = chip.random.randrange(128)
        self.on = self.gon_high = self.modified = self.busy = self.pulling = False
        self.state = "idle"  # or address, write, read
        self.clocks = self.byte = 0
        self.began = self.stopped = self.rose = -inf

    def observe(self) -> bool:
        chip, p, was_on = self.chip, self.chip.p, self.on
        self.on = chip.v("VDD") > p["uvlo_vdd"] - 5e-4 * (chip.temperature - 25) - p["hysteresis_vdd"] * self.on
        self.gon_high = chip.v("GON") > p["eeprom_threshold"] + 1e-3 * (chip.temperature - 25) - 0.06 * self.gon_high
        if self.busy and not (self.on and self.gon_high) and "programs_at_low_gon" not in chip.defect:
            chip.stress("VDD or GON fell while the EEPROM was being programmed")
        if self.on != was_on:
            self.code, self.modified, self.state, self.pulling = self.stored, False, "idle", False
        return self.on != was_on

    def edge(self, pin: str, high: bool) -> bool:
        chip, before = self.chip, (self.pulling, self.code)
        if pin == "WPN":
            self.state, self.pulling = "idle", False
            return True
        if not (self.on and chip.v("VDD") > 0.5 and (chip.level["WPN"] or "write_protect_ignored" in chip.defect)):
            return False
        if pin == "SCL":
            self._rise() if high else self._fall()
        elif chip.level["SCL"]:
            self._stop() if high else self._start()
        return (self.pulling, self.code) != before

    def _at_least(self, name: str, seconds: float, nanoseconds: float) -> None:
        if seconds * 1e9 < nanoseconds - 0.01:
            self.chip.stress(f"{name} was {seconds * 1e9:.0f} ns, below its minimum of {nanoseconds} ns")

    def _start(self) -> None:
        now = self.chip.now
        self._at_least("START setup time", self.chip.since("SCL"), 600)
        self._at_least("bus free time", now - self.stopped, 1300)
        self.state, self.clocks, self.byte, self.began = "address", 0, 0, now

    def _stop(self) -> None:
        self._at_least("STOP setup time", self.chip.since("SCL"), 600)
        self.state, self.stopped = "idle", self.chip.now

    def _rise(self) -> None:
        chip = self.chip
        self._at_least("SCL low time", chip.since("SCL"), 1300)
        self._at_least("SCL period", chip.now - self.rose, 2000)
        self._at_least("data setup time", chip.since("SDA"), 150)
        self.rose = chip.now
        self.clocks += 1
        if self.clocks <= 8:
            self.byte = self.byte << 1 | chip.level["SDA"]

    def _fall(self) -> None:
        self._at_least("SCL high time", self.chip.since("SCL"), 600)
        self._at_least("START hold time", self.chip.now - self.began, 600)
        if self.clocks == 9:  # a transfer is two bytes
            addressed = self.state == "address" and self.pulling
            self.state = ("read" if self.byte & 1 else "write") if addressed else "idle"
            self.clocks, self.byte, self.pulling = 0, 0, False
        if self.state == "read":
            self.pulling = self.clocks < 8 and not self.code << 1 >> 7 - self.clocks & 1
        elif self.clocks == 8 and self.state == "address":
            wrong = self.byte >> 1 ^ round(self.chip.p["bus_address"])
            self.pulling = not self.busy and wrong <= ("address_bit_ignored" in self.chip.defect)
        elif self.clocks == 8 and self.state == "write":
            self.pulling = self._write(self.byte >> 1) if self.byte & 1 else self._program()

    def _write(self, code: int) -> bool:
        if "data_bits_swapped" in self.chip.defect:
            code = code & ~3 | (code & 1) << 1 | code >> 1 & 1
        self.modified |= code != self.code
        self.code = code
        return True

    def _program(self) -> bool:
        defect, modified, self.modified = self.chip.defect, self.modified, False
        if (modified or "programs_twice" in defect) and (self.gon_high or "programs_at_low_gon" in defect):
            self.busy = True
            self.chip.after(WRITE_TIME, self._programmed)
        return self.busy

    def _programmed(self) -> None:
        defect, self.busy = self.chip.defect, False
        self.stored = 0x7F if "eeprom_forgets" in defect else self.code | 8 * ("eeprom_bit_stuck" in defect)

    def update(self, warm: float) -> None:
        chip, p, hot = self.chip, self.chip.p, 1 + 0.004 * warm
        for pin in ("SDA", "SCL", "SCLS", "WPN"):
            chip.resistor(pin, 3 / max(p["bus_leakage"] * 2 ** (warm / 20), 1e-12))
        if self.pulling:
            chip.drive("SDA", 0.0, 25.0, sink=p["sda_sink"] / hot)
        if chip.level["WPN"]:
            chip.drive("WPP", 0.0, p["wpp_low"] * hot / 1e-3)
        else:
            chip.drive("WPP", chip.v("VDD"), p["wpp_high"] * hot / 1e-3)
        closed = chip.level["WPN"] and "scls_open" not in chip.defect
        chip.bridge("SCL", "SCLS", p["scls_on"] * hot if closed else p["scls_off"] / 2 ** (warm / 20))
