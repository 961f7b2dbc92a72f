"""A behavioural TPS65632, from the lecture and the first page of TI's datasheet. The rest is a plausible guess."""

from math import inf

from hil import ChipModel

HIGH_LINE = 4.5  # a rail's property is its voltage at this VIN, with no load
EFFICIENCY = 0.87
SLEW = 9e3  # of each rail's soft start, in volts a second
# The timing table, with a nanosecond's room for rounding.
SHORTEST, LONGEST = 1.999e-6, 25.001e-6  # a pulse
T_INIT_MAX, T_OFF_MIN = 399.999e-6, 199.999e-6


class Model(ChipModel):
    inputs = ("EN", "CTRL")
    properties = {
        "vpos": (4.6, 0.009),
        "vpos_input_step": (0.012, 0.004),
        "avdd": (7.7, 0.06),
        "vneg": (-4.0, 0.018),
        "vneg_error": (0.0, 0.018),
        "t_init": (300e-6, 40e-6),
        "t_scp": (10e-3, 1.5e-3),
        "t_store": (55e-6, 10e-6),
        "t_shutdown": (55e-6, 10e-6),
        "contact_short": (1e-6, 0.5e-6),
    }
    defects = {
        "count_off_by_one": "the counter takes the enabling edge for a pulse",
        "dac_bit_stuck": "bit 2 of the VNEG DAC is stuck low",
        "dac_bits_swapped": "bits 3 and 4 of the VNEG DAC are swapped",
        "non_monotonic": "VNEG steps backwards at the DAC's major carry",
        "slow_input": "CTRL misses pulses shorter than 4 us",
        "count_kept": "shutdown does not bring back the default",
        "early_pulses_lost": "pulses are ignored until VNEG runs",
        "starts_at_default": "VNEG starts at -4 V and takes an early count only afterwards",
        "wrong_rail_order": "VNEG starts ahead of VPOS",
        "no_short_protection": "VNEG starts whatever VPOS does",
        "shutdown_ignored": "VPOS and VNEG run on with CTRL low",
        "enable_stuck": "AVDD runs with EN low",
        "dead_avdd": "the AVDD converter does not run",
        "weak_vpos": "VPOS limits at 220 mA",
        "weak_vneg": "VNEG limits at 220 mA",
        "slow_loop": "VPOS lets a fifth of a 217 Hz input step through",
        "vin_open": "VIN is not bonded",
        "vin_short": "VIN is shorted to ground",
    }

    def start(self) -> None:
        self.powered = False
        self.code = 0  # as stored; 0 is the default
        self.vin_extent = (0.0, 0.0)
        self.timers = {"line": self.after(0.0, lambda: None)}
        self._stop()

    def _stop(self) -> None:
        for timer in self.timers.values():
            timer.cancel()
        self.enabled_at = inf
        self.positive = self.negative = self.holding_default = False
        self.count = int("count_off_by_one" in self.defect)
        if "count_kept" not in self.defect:
            self.code = 0

    def ratings(self) -> dict[str, tuple[float, float]]:
        """None is known: the widest stated operating range, with room for a source's error and a diode's drop."""
        return dict.fromkeys(("VIN", "EN", "CTRL"), (-0.3, 4.7)) | {
            "AVDD": (-0.3, 8.0),
            "VPOS": (-0.3, 4.9),
            "VNEG": (-5.7, 0.3),
        }

    def thresholds(self, pin: str) -> tuple[float, float]:
        return 0.7, 0.9

    def _time(self, name: str) -> float:
        """One oscillator times everything."""
        return self.p[name] * (1 + 1e-3 * (self.temperature - 25))

    def edge(self, pin: str, high: bool) -> bool:
        if pin == "EN" or not self.powered:
            return True
        lasted = self.since("CTRL")
        self._police(high, lasted)
        self.timers["line"].cancel()
        if not high:
            if "shutdown_ignored" not in self.defect:
                self.timers["line"] = self.after(self._time("t_shutdown"), self._stop)
        elif self.enabled_at == inf:
            self._begin()
        elif lasted < T_OFF_MIN and not ("slow_input" in self.defect and lasted < 4e-6):
            self.count += 1
            self.timers["line"] = self.after(self._time("t_store"), self._store)
        return False

    def _police(self, rising: bool, lasted: float) -> None:
        """A long high is no abuse: it ends the train, at a moment between 30 and 80 us."""
        if lasted < SHORTEST:
            self.stress(f"CTRL was {'low' if rising else 'high'} for less than 2 us")
        if not rising:
            return
        if LONGEST < lasted < T_OFF_MIN:
            self.stress("CTRL was low for longer than a pulse (25 us) but shorter than a shutdown (200 us)")
        if lasted < T_OFF_MIN and self.now - lasted - self.enabled_at < T_INIT_MAX:
            self.stress("CTRL pulsed within 400 us of enabling")
        if not self.level["EN"]:
            self.stress("CTRL rose before EN: AVDD must come first")

    def _begin(self) -> None:
        self.enabled_at = self.now
        delay = max(self._time("t_init") - 0.25 / SLEW, 0.0)  # the row is measured a little way up the ramp
        self.timers["vpos"] = self.after(delay, self._start_positive)
        self.timers["vneg"] = self.after(delay + self._time("t_scp"), self._start_negative)
        if "wrong_rail_order" in self.defect:
            self.timers["early"] = self.after(delay / 2, lambda: setattr(self, "negative", True))

    def _start_positive(self) -> None:
        self.positive = True

    def _start_negative(self) -> None:
        """The wait is there to see VPOS come up. If it has not, both stay off until the next shutdown."""
        self.positive = self.negative = self.v("VPOS") > 4.1 or "no_short_protection" in self.defect
        if "starts_at_default" in self.defect:
            self.holding_default = True
            self.timers["hold"] = self.after(2e-3, lambda: setattr(self, "holding_default", False))

    def _store(self) -> None:
        if self.negative or "early_pulses_lost" not in self.defect:
            self.code = min(self.count, 41)
        self.count = int("count_off_by_one" in self.defect)

    def observe(self) -> bool:
        before, (low, high) = (self.powered, self.vin_extent), self.extent("VIN")
        self.powered = low > 2.3 and "vin_open" not in self.defect
        self.vin_extent = (round(low, 3), round(high, 3)) if high - low > 0.01 else (0.0, 0.0)
        if not self.powered:
            self._stop()
            self.code = 0
        return before != (self.powered, self.vin_extent)

    def _vneg(self) -> float:
        code = self.code
        if not code or self.holding_default:
            return self.p["vneg"]
        if "dac_bit_stuck" in self.defect:
            code &= ~4
        if "dac_bits_swapped" in self.defect:
            code = code & ~24 | (code & 8) << 1 | (code & 16) >> 1
        backwards = 0.15 if "non_monotonic" in self.defect and code >= 32 else 0.0
        # A gain error: it is largest at -5.4 V.
        return (-5.5 + 0.1 * code) * (1 - self.p["vneg_error"] / 5.4) - backwards

    def _vpos(self, vin: float) -> float:
        """The loop rejects a step in VIN less well than a slow change. The property is for a step of 0.5 V."""
        low, high = self.vin_extent
        if low == high:
            return self.p["vpos"] + 0.001 * (vin - HIGH_LINE)
        passed = 0.2 if "slow_loop" in self.defect else self.p["vpos_input_step"] / 0.5
        return self.p["vpos"] + passed * (min(max(vin, low), high) - (low + high) / 2)

    def update(self) -> None:
        vin, p = self.v("VIN"), self.p
        if "vin_short" in self.defect:
            self.resistor("VIN", 1.0)
        if not self.powered:
            self.resistor("VIN", 0.2 / max(p["contact_short"], 1e-12))
            return
        # Nothing is known of an output discharge, so a rail that is off is left to its load.
        line, drift = round(vin, 3) - HIGH_LINE, 1 - 2e-5 * (self.temperature - 25)
        if (self.level["EN"] or "enable_stuck" in self.defect) and "dead_avdd" not in self.defect:
            self.drive("AVDD", p["avdd"] * drift + 0.004 * line, 0.3, source=0.06, tau=2e-5, slew=SLEW)
        if self.positive:
            most = 0.22 if "weak_vpos" in self.defect else 0.5
            self.drive("VPOS", self._vpos(round(vin, 3)) * drift, 0.008, source=most, tau=1e-5, slew=SLEW)
        if self.negative:
            most = 0.22 if "weak_vneg" in self.defect else 0.5
            self.drive("VNEG", self._vneg() * drift - 0.0004 * line, 0.006, sink=most, tau=2e-5, slew=SLEW)
        watts = sum(max(self.v(pin) * self.i(pin), 0.0) for pin in ("AVDD", "VPOS", "VNEG"))
        self.draw("VIN", round(watts / EFFICIENCY / max(vin, 2.3), 4) + 1e-3 * self.positive, knee=0.5)
