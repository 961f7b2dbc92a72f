"""The model's linear regulator, step-up controller and fault latch."""

from typing import Any

import numpy as np

from hil import ChipModel

RATED_DUTY = 0.65  # where the current limit is specified
SLOPE = 0.9  # amps that slope compensation takes off the trip point over a whole period
COMP_ZERO = 0.9  # volts on COMP for no current
EDGE = 2e-9  # the time constant of LX
START_DUTY = 0.7  # of open-loop switching, before the reference is up


class StepUp:
    """LX is a resistance that carries the switch's mean current, and the pulses are added for the scope."""

    def __init__(self, chip: ChipModel) -> None:
        self.chip = chip
        self.supplied = self.reference = self.latched = self.overvoltage = self.running = False
        self.duty = self.started = 0.0
        self.timer = chip.after(0.0, lambda: None)
        self.timer.cancel()
        self.load = (0.0, 1e6)  # what LX sees outside: volts behind ohms
        self.probing: tuple[float, float] | None = None

    @property
    def awake(self) -> bool:
        return self.supplied and not self.latched

    def observe(self) -> bool:
        chip, p = self.chip, self.chip.p
        before = self._state()
        boost, drift = chip.v("BOOST"), 1 - 2e-4 * (chip.temperature - 25)
        self.supplied = chip.v("IN") > p["uvlo_in"] * drift - p["hysteresis_in"] * self.supplied
        reference = chip.v("VL") > p["uvlo_vl"] * drift - p["hysteresis_vl"] * self.reference
        self.overvoltage = boost > p["boost_overvoltage"] - 0.2 * self.overvoltage
        low = chip.v("FB") < p["fault_threshold"]
        if not self.supplied or ("fault_not_latched" in chip.defect and not low):
            self.latched = False
        self.latched |= self.supplied and self.overvoltage and "overvoltage_latches" in chip.defect
        enabled = self.awake and (chip.level["SHDN"] or "shutdown_ignored" in chip.defect)
        running = enabled and boost > p["boost_undervoltage"] * drift and not self.overvoltage
        if running and reference and not (self.running and self.reference):
            self.started = chip.now
        self.running, self.reference = running, reference
        if not (running and reference and low):
            self.timer.cancel()
        elif not self.timer.pending:
            blanked = max(self.started + p["soft_start"] - chip.now, 0.0)
            self.timer = chip.after(blanked + p["fault_time"], self._latch)
        self._follow_load()
        self.duty = round(float(self._duty(p["lx_limit"])), 6) if running else 0.0
        return self._state() != before

    def _state(self) -> tuple[object, ...]:
        return self.supplied, self.reference, self.latched, self.running, self.duty, self.load, self.probing

    def _latch(self) -> None:
        self.latched = True

    def _follow_load(self) -> None:
        """When LX leaves its load line, the switch is closed for a second point, and the line is drawn anew."""
        volts, amps = self.chip.v("LX"), -self.chip.i("LX")
        if self.probing:
            more = amps - self.probing[1]
            ohms = max((self.probing[0] - volts) / more, 1e-3) if more > 1e-6 else 1e6
            self.load, self.probing = (volts + amps * ohms if more > 1e-6 else 0.0, ohms), None
        elif abs(self.load[0] - min(self.load[1], 1e3) * amps * bool(self.duty) - volts) > 1e-4:
            if self.duty:
                self.probing = (volts, amps)
            else:  # taken as no load until there are pulses to show otherwise
                self.load = (volts, 1e6)

    @property
    def _ohms(self) -> float:
        return max(self.chip.p["lx_resistance"], 1e-3) * (1 + 0.004 * (self.chip.temperature - 25))

    @property
    def _amps(self) -> float:
        """While the switch is on."""
        return self.load[0] / (self.load[1] + self._ohms)

    def _duty(self, limit: Any) -> Any:
        """A pulse ends when its current and the slope compensation reach COMP or the limit, which may be an array."""
        chip = self.chip
        if "lx_open" in chip.defect or not self.reference:
            return 0 * limit + START_DUTY * ("lx_open" not in chip.defect)
        limit = limit * (1 - 3e-4 * (chip.temperature - 25)) + 9 * ("no_current_limit" in chip.defect)
        trip = np.minimum(limit, (chip.v("COMP") - COMP_ZERO) / chip.p["lx_transresistance"])
        return np.minimum(np.maximum(RATED_DUTY + (trip - self._amps) / SLOPE, 0.0), chip.p["lx_max_duty"] / 100)

    def update(self, warm: float) -> None:
        chip, p = self.chip, self.chip.p
        if self.awake and "vl_dead" not in chip.defect:
            volts = min(p["vl_voltage"] - 3e-4 * warm, max(chip.v("BOOST") - 0.15, 0.0))
            chip.drive("VL", volts, 0.5, source=p["vl_current"] * (1 - 0.002 * warm), sink=1e-3, tau=2e-5)
        else:
            chip.resistor("VL", 3e3)
        chip.resistor("SHDN", 3 / max(p["shdn_leakage"] * 2 ** (warm / 20), 1e-12))
        bias = p["fb_bias"] * (1 - 0.002 * warm)
        chip.draw("FB", bias)
        if self.running and self.reference:
            self._amplify(warm, bias)
        else:
            chip.resistor("COMP", 1e4)
        if self.probing:
            chip.resistor("LX", self._ohms)
        elif self.duty:
            self._switch(warm)
        else:
            chip.drive("LX", 0.0, 18 / max(p["lx_leakage"] * 2 ** (warm / 12), 1e-12), tau=EDGE)

    def _amplify(self, warm: float, bias: float) -> None:
        chip, p = self.chip, self.chip.p
        siemens = p["fb_transconductance"] * (1 - 0.002 * warm)
        line = 1 + p["fb_line_regulation"] / 100 * (chip.v("IN") - 3)
        target = p["fb_voltage"] * line - 4e-5 * warm

        def error() -> float:
            # With FB tied to COMP the amplifier also supplies the bias current, and the row's value includes that.
            needed = (chip.v("COMP") - target) / p["fb_gain"] + (chip.i("COMP") - bias) / siemens
            return target - chip.v("FB") - needed

        chip.servo("COMP", error, 0.2, max(chip.v("VL") - 0.4, 0.3), 1e4)

    def _switch(self, warm: float) -> None:
        chip, p = self.chip, self.chip.p
        (high, ohms), duty, amps = self.load, self.duty, self._amps
        chip.drive("LX", 0.0, (ohms + self._ohms) / duty - ohms if high else 1e3, tau=EDGE)
        hertz, started, swing = p["lx_frequency"] * (1 - 4e-4 * warm), self.started, amps * ohms

        def pulses(times: Any) -> Any:
            steps = np.clip(np.floor((times - started) / p["soft_start"] * 128), 0, 128)
            width = np.minimum(self._duty(p["lx_limit"] * steps / 128), duty)
            mean = -duty * np.expm1(-np.maximum(times - started, 0.0) / EDGE)  # what the drive above takes off
            return swing * (mean - (times * hertz % 1 < width))

        chip.wave("LX", pulses)
