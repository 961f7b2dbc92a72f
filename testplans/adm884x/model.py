"""What the behavioural ADM8845 and ADM8846 share, from datasheet Rev. PrE. What it leaves out is a plausible guess."""

from math import inf, log

from hil import ChipModel

CONTROLS = ("CTRL1", "CTRL2")
RATIO = 120
NOMINAL_VCC, NOMINAL_ISET = 3.8, 1.18 / 7080
FASTEST_PWM, SLOWEST_PWM = 200e3, 100.0
# Each boundary between modes: the properties for falling and rising VCC.
BOUNDARIES = (("mode_1p5x_to_2x", "mode_2x_to_1p5x"), ("mode_1x_to_1p5x", "mode_1p5x_to_1x"))


class LedModel(ChipModel):
    sinks: int
    inputs = CONTROLS
    properties = {
        "icc_shutdown": (0.8e-6, 0.5e-6),
        "pump_frequency": (1.5e6, 0.15e6),
        "mode_1p5x_to_2x": (3.33, 0.012),
        "mode_2x_to_1p5x": (3.36, 0.012),
        "mode_1x_to_1p5x": (4.77, 0.015),
        "mode_1p5x_to_1x": (4.81, 0.015),
        "led_matching": (0.35, 0.25),
        "led_accuracy": (0.0, 0.3),
        "led_current": (0.0, 60e-6),
        "iset_window": (1.18, 0.008),
        "compliance": (0.2, 0.03),
        "rout_1p5x": (1.8, 0.2),
        "rout_2x": (4.4, 0.5),
        "pwm_error": (-2.0, 1.0),
        "timeout": (15e-3, 2e-3),
        "vih": (2.0, 0.12),
        "vil": (1.75, 0.12),
        "input_current": (20e-9, 15e-9),
        "ripple": (0.03, 0.005),
        "contact_short": (6e-8, 2e-8),
        "contact_running": (2.6e-3, 0.3e-3),
    }
    defects = {
        "open_sink": "FB3 is not bonded",
        "weak_sink": "FB5 carries 4 % too little",
        "sink_stuck_on": "FB2 ignores the control pins",
        "controls_swapped": "CTRL1 and CTRL2 are swapped",
        "ctrl1_stuck_low": "CTRL1 does not reach the logic",
        "shutdown_ignored": "the pump runs on with both control pins low",
        "no_1x_mode": "the pump never leaves 1.5x mode for 1x",
        "no_2x_mode": "the pump never leaves 1.5x mode for 2x",
        "slow_sinks": "the sinks take 1.2 us to turn on",
        "reference_low": "ISET is at 1.0 V",
        "leaky_input": "CTRL2 has 200 kohm to ground",
        "vcc_short": "VCC is shorted to ground",
    }

    def share(self, sink: int, ctrl1: bool, ctrl2: bool) -> float:
        """The truth table: the part of its set current that a sink carries."""
        raise NotImplementedError

    def dimmer(self, sink: int) -> str:
        """The control pin that turns this sink on and off."""
        raise NotImplementedError

    def start(self) -> None:
        self.running = False
        self.above = [False, False]  # of each boundary between modes
        self.timer = self.after(0.0, lambda: None)
        self.timer.cancel()
        self.rose = dict.fromkeys(CONTROLS, -inf)
        # Two sinks are the whole mismatch apart, and the others lie midway.
        self.mismatch = [self.p["led_matching"] * part for part in (0.5, -0.5, *[0.0] * (self.sinks - 2))]
        self.random.shuffle(self.mismatch)
        # The first sink needs the most voltage.
        self.headroom = [0.0, *(self.random.uniform(0, 0.02) for _ in range(self.sinks - 1))]
        self.boundaries = [self._boundary(*names) for names in BOUNDARIES]

    def _boundary(self, falling: str, rising: str) -> tuple[float, float]:
        """One comparator makes both thresholds, so one that is far off takes the other with it."""
        low, high = self.p[falling], self.p[rising]
        if low + 0.005 < high:
            return low, high
        low_is_off = abs(low - self.properties[falling][0]) > abs(high - self.properties[rising][0])
        return (low, low + 0.005) if low_is_off else (high - 0.005, high)

    def ratings(self) -> dict[str, tuple[float, float]]:
        """None is published: the operating range, with room for a source's error and a diode's drop."""
        return {"VCC": (-0.3, 5.6)} | dict.fromkeys((*CONTROLS, "ISET"), (-0.3, self.v("VCC") + 0.3))

    def thresholds(self, pin: str) -> tuple[float, float]:
        shift = (self.v("VCC") - NOMINAL_VCC) / 2
        return self.p["vil"] + shift, self.p["vih"] + shift

    def edge(self, pin: str, high: bool) -> bool:
        if high:
            if 0 < self.now - self.rose[pin] < 0.999 / FASTEST_PWM:
                self.stress(f"{pin} pulses faster than 200 kHz")
            self.rose[pin] = self.now
        return True

    def _controls(self) -> tuple[bool, bool]:
        ctrl1, ctrl2 = self.level["CTRL1"] and "ctrl1_stuck_low" not in self.defect, self.level["CTRL2"]
        return (ctrl2, ctrl1) if "controls_swapped" in self.defect else (ctrl1, ctrl2)

    def observe(self) -> bool:
        before, vcc = (self.running, self.above), self.v("VCC")
        for pin, clock in self.clocked.items():
            if not 0.999 * SLOWEST_PWM < 1 / clock.period < 1.001 * FASTEST_PWM:
                self.stress(f"PWM on {pin} is outside 100 Hz to 200 kHz")
        if vcc < 2.2:
            self.running = False
        elif self.clocked or any(self._controls()):
            self.running = True
            self.timer.cancel()
        elif self.running and not self.timer.pending and "shutdown_ignored" not in self.defect:
            # VOUT takes a little while to show that the pump has stopped.
            self.timer = self.after(max(self.p["timeout"] * (1 + 1e-3 * self._warm) - 0.12e-3, 0.0), self._stop)
        drift = 1 + 5e-5 * self._warm
        self.above = [vcc > ends[not was] * drift for was, ends in zip(self.above, self.boundaries, strict=True)]
        return before != (self.running, self.above)

    def _stop(self) -> None:
        self.running = False

    @property
    def _warm(self) -> float:
        return self.temperature - 25

    @property
    def gain(self) -> float:
        if self.above[1] and "no_1x_mode" not in self.defect:
            return 1.0
        return 1.5 if self.above[0] or "no_2x_mode" in self.defect else 2.0

    def update(self) -> None:
        vcc, p = self.v("VCC"), self.p
        for pin in CONTROLS:
            leaky = pin == "CTRL2" and "leaky_input" in self.defect
            self.resistor(pin, 2e5 if leaky else 5.5 / max(p["input_current"] * 2 ** (self._warm / 20), 1e-12))
        if "vcc_short" in self.defect:
            self.resistor("VCC", 2.0)
        if vcc < 1:
            self.resistor("VCC", 0.2 / max(p["contact_short"], 1e-12))
        elif self.running:
            self._pump(vcc)
            self._sinks()
        else:
            self.draw("VCC", p["icc_shutdown"] * 2 ** (self._warm / 45))

    def _pump(self, vcc: float) -> None:
        p, gain, load = self.p, self.gain, max(self.i("VOUT"), 0.0)
        ohms = {1.0: 0.8, 1.5: p["rout_1p5x"], 2.0: p["rout_2x"]}[gain] * (1 + 0.002 * self._warm)
        # Rounded, so that the solution does not chase microvolts between VCC and VOUT.
        self.drive("VOUT", gain * round(vcc, 4), max(ohms, 0.01), source=0.24, tau=0.3e-3 / log(9))
        self.draw("VCC", p["contact_running"] * (1 + 0.001 * self._warm) + gain * round(load, 5), knee=0.5)
        if gain > 1:
            hertz = p["pump_frequency"] * (1 - 8e-4 * self._warm)
            self.ripple("VOUT", p["ripple"] * load / (0.02 * self.sinks), hertz)
            self.drive("C1+", (1 + gain) / 2 * vcc, 20.0)
            self.wave("C1+", lambda t: (gain - 1) * vcc * ((t * hertz % 1 < 0.5) - 0.5))

    def _sinks(self) -> None:
        p = self.p
        vset = 1.0 if "reference_low" in self.defect else p["iset_window"] * (1 - 5e-5 * self._warm)
        self.drive("ISET", vset, 0.01, source=1e-3, sink=0.0)
        ideal = RATIO * self.i("ISET")
        # The mirror is trimmed at 20 mA. Away from there an offset takes over from the gain error.
        away = min(max(abs(self.i("ISET") / NOMINAL_ISET - 1) - 0.2, 0.0) / 0.2, 1.0)
        for sink in range(1, self.sinks + 1):
            error = (p["led_accuracy"] + self.mismatch[sink - 1] + 0.001 * self._warm) / 100
            amps = ideal * (1 + error * (1 - away)) + p["led_current"] * away
            knee = (p["compliance"] - self.headroom[sink - 1]) * (1 + 0.002 * self._warm) / 0.95
            self.draw(f"FB{sink}", round(amps * self._conducting(sink), 8), max(knee, 0.01))

    def _conducting(self, sink: int) -> float:
        if sink == 3 and "open_sink" in self.defect:
            return 0.0
        if sink == 2 and "sink_stuck_on" in self.defect:
            return 1.0
        share = self.share(sink, *self._controls()) * (0.96 if sink == 5 and "weak_sink" in self.defect else 1.0)
        if clock := self.clocked.get(self.dimmer(sink)):
            # The turn-on delay shortens each pulse; the property is what that costs at 200 kHz.
            delay = 1.2e-6 if "slow_sinks" in self.defect else -self.p["pwm_error"] / 100 / FASTEST_PWM
            share *= max(1 - delay / (clock.period * clock.duty), 0.0)
        return share
