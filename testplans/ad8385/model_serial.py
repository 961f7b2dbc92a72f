"""The model's 3-wire port and two serial DACs. Datasheet Tables 4 and 12 to 15."""

from math import log

from hil import ChipModel

SERIAL = ("SCL", "SDI", "SEN", "TSTM")
LEAST = 10e-9  # t20 to t25 are all the same
HEAVY = 1e-5  # farads from which the settling time for 33 uF applies
SLACK = 0.02  # volts by which a source may miss the end of a range


class Serial(ChipModel):
    properties = {
        "sdac_dnl": (0.0, 0.4),
        "sdac_inl": (0.0, 0.6),
        "sdac_offset": (0.0, 0.9),
        "sdac_scale": (0.0, 1.4),
        "sdac_settling": (1e-3, 0.2e-3),
        "sdac_settling_33u": (7e-3, 0.8e-3),
        "sdac_grounded": (0.1, 0.02),
        "sdac_current": (0.03, 0.003),
        "svrh_current": (125e-6, 9e-6),
        "svrl_current": (-2.5e-3, 0.12e-3),
    }
    defects = {
        "serial_bit_stuck": "SD2 is stuck low",
        "dac_select_stuck": "every load goes to VAO2",
        "sdac_non_monotonic": "VAO2 steps backwards at its major carry",
        "dac_headroom": "the DACs stop 6 V below AVCC",
        "sen_ignored": "a word acts on its twelfth clock, without waiting for SEN",
        "ground_ignored": "grounded mode cannot be entered",
        "load_keeps_ground": "loading VAO1 does not release the video outputs",
        "tstm_ignored": "TSTM has no effect",
    }

    def start_serial(self) -> None:
        self._clocks = 0
        self._loads = {"VAO1": 0.0, "VAO2": 0.0}
        self.wake_serial()

    def watch_dac_loads(self) -> bool:
        before, self._loads = self._loads, {pin: self.capacitance(pin) for pin in self._loads}
        for pin, farads in self._loads.items():
            if 2e-9 < farads < 47e-9:
                self.stress(f"{pin} has a load between 0.002 uF and 0.047 uF")
        return any((farads > HEAVY) != (before[pin] > HEAVY) for pin, farads in self._loads.items())

    def wake_serial(self) -> None:
        self._shift = self.random.getrandbits(12)
        self._dacs = {pin: self.random.getrandbits(8) for pin in ("VAO1", "VAO2")}
        self.grounded, self.protected = self.random.random() < 0.5, self.random.random() < 0.5

    def _at_least(self, pin: str, what: str) -> None:
        if self.since(pin) < LEAST:
            self.stress(f"{what} was under 10 ns")

    def serial_edge(self, pin: str, high: bool) -> bool:
        if pin == "SEN":
            self._clocks = 0
            if high:
                self._at_least("SCL", "the SCL to SEN hold time (t23)")
                self._act()
            return high
        if pin == "TSTM" or self.level["SEN"]:
            return pin == "TSTM"
        if pin == "SDI" and self.level["SCL"]:
            self._at_least("SCL", "the SDI hold time (t25)")
        elif pin == "SCL":
            self._at_least("SCL", "an SCL pulse (t21, t22)")
            if high:
                self._at_least("SEN", "the SEN to SCL setup time (t20)")
                self._at_least("SDI", "the SDI setup time (t24)")
                self._shift, self._clocks = (self._shift << 1 | self.level["SDI"]) & 0xFFF, self._clocks + 1
                if self._clocks == 12:
                    self._check_references()
                    if "sen_ignored" in self.defect:
                        self._act()
        return False

    def _check_references(self) -> None:
        low, high = self.v("SVRL"), self.v("SVRH")
        if low < 1.5 - SLACK or high > self.v("AVCC") - 3.5 + SLACK or not 1 - SLACK <= high - low <= 8 + SLACK:
            self.stress(f"a serial word came with SVRL at {low:.3g} V and SVRH at {high:.3g} V, outside their ranges")

    def _act(self) -> None:
        sd11, sd10, sd9 = (bool(self._shift >> bit & 1) for bit in (11, 10, 9))
        code = self._shift & (0xFB if "serial_bit_stuck" in self.defect else 0xFF)
        if sd10:
            self.grounded, self.protected = sd11 and "ground_ignored" not in self.defect, sd9
            return
        self._dacs["VAO1" if sd11 and "dac_select_stuck" not in self.defect else "VAO2"] = code
        if sd11 and "load_keeps_ground" not in self.defect:
            self.grounded = False

    def _error(self, pin: str, code: int) -> float:
        """In LSB. The worst INL is at code 64 and the worst DNL at the major carry, each with the other clear of it."""
        p = self.p
        dnl = -1.6 if pin == "VAO2" and "sdac_non_monotonic" in self.defect else p["sdac_dnl"]
        carry = dnl * ((code >= 128) - 0.5) * max(1 - (abs(code - 127.5) - 0.5) / 32, 0)
        bow = p["sdac_inl"] * max(1 - abs(code - 64) / 32, 0)
        return p["sdac_offset"] + 0.004 * (self.temperature - 25) + p["sdac_scale"] * code / 255 + carry + bow

    def update_serial(self, grounded: bool) -> None:
        p, low, high, warm = self.p, self.v("SVRL"), self.v("SVRH"), 1 + 0.0004 * (self.temperature - 25)
        self.bridge("SVRH", "SVRL", 5 / p["svrh_current"])
        self.drive("SVRL", self.v("AVCC") - 1, 100.0, (-p["svrl_current"] - p["svrh_current"]) * warm, 0.0)
        for pin, code in self._dacs.items():
            # A ramp, then an exponential that takes the last tenth of 5 V to within 0.5 %.
            seconds = p["sdac_settling_33u" if self._loads[pin] > HEAVY else "sdac_settling"] * warm
            tau = seconds / (9 + log(20))
            volts = low + (code + self._error(pin, code)) * (high - low) / 256
            if "dac_headroom" in self.defect:
                volts = min(volts, self.v("AVCC") - 6)
            volts = p["sdac_grounded"] if grounded and pin == "VAO1" else max(volts, 0.0)
            self.drive(pin, volts, 1.0, p["sdac_current"], p["sdac_current"], tau, 0.5 / tau)
