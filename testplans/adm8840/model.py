"""A behavioural ADM8840, from datasheet Rev. PrG. Where that says TBD, the figures are plausible guesses."""

from math import log

import numpy as np

from hil import ChipModel

LOGIC = ("SHDN", "COM_IN", "SCLK", "DATA", "CS", "DAC1_SD", "DAC2_SD")
RATINGS = dict.fromkeys((*LOGIC, "VCC"), (-0.3, 4.0))
RATINGS |= {"5VOUT": (-0.3, 6.0), "+15VOUT": (-0.3, 17.0), "-15VOUT": (-17.0, 0.3)}
STEP = 1.188 / 255
PRESETS = {1: 215, 0: 108}  # by the frame's first bit
NAMES = {1: "amplitude", 0: "centre"}
PLUS_TAU, MINUS_TAU = 0.9e-3, 1.2e-3


class Model(ChipModel):
    inputs = LOGIC
    properties = {
        "icc": (750e-6, 80e-6),
        "icc_shutdown": (1e-6, 0.6e-6),
        "vout_5v": (5.005, 0.04),
        "ripple_5v": (0.010, 0.002),
        "transient_5v": (5e-6, 1e-6),
        "vout_p15": (15.1, 0.25),
        "vout_n15": (-15.05, 0.25),
        "vout_p15_boost": (16.2, 0.15),
        "vout_n15_boost": (-16.2, 0.15),
        "ripple_p15": (0.05, 0.01),
        "ripple_n15": (0.05, 0.01),
        "pump_frequency": (100e3, 12e3),
        "vih": (1.75, 0.12),
        "vil": (1.5, 0.12),
        "input_current": (20e-9, 15e-9),
        "com_edge": (1e-6, 0.2e-6),
        "sequence_n15": (-3.3, 0.1),
        "discharged": (0.01, 0.005),
        "amplitude_accuracy": (0.0, 2.0),
        "centre_accuracy": (0.0, 2.0),
        "amplitude_error": (0.0, 1.0),
        "centre_error": (0.0, 1.0),
        "amplitude_dnl": (0.0, 0.3),
        "centre_dnl": (0.0, 0.3),
        "amplitude_external": (0.0, 2.0),
        "centre_external": (0.0, 2.0),
        "com_swing": (-0.5, 0.4),
        "com_offset": (0.0, 0.02),
        "com_inversion": (0.6e-6, 0.1e-6),
        "contact_short": (6e-8, 2e-8),
        "contact_running": (0.0, 0.0),
    }
    defects = {
        "data_bit_stuck": "bit 2 of the shift register is stuck low",
        "data_bits_swapped": "bits 0 and 1 of the shift register are swapped",
        "select_bit_ignored": "every frame loads the amplitude DAC",
        "non_monotonic": "the centre DAC steps backwards at its major carry",
        "wrong_rail_order": "+15 V starts without waiting for -15 V",
        "dead_negative_rail": "the inverter does not run",
        "weak_5v": "the 5 V regulator limits at 3 mA",
        "shutdown_ignored": "the pumps run with SHDN low",
        "no_discharge": "the outputs float in shutdown",
        "no_presets": "the DACs wake at code 0",
        "com_not_inverted": "COM_OUT follows COM_IN",
        "external_input_open": "DAC2_IN does not reach its amplifier",
        "leaky_input": "SCLK has 100 kohm to ground",
        "vcc_short": "VCC is shorted to ground",
    }

    def start(self) -> None:
        self.running = self.positive = False
        self.codes = dict(PRESETS)
        self.shift = 0
        self.boosted = self.capacitance("5VIN") == self.capacitance("VOUT")  # the two are wired together
        self.load, self.load_stepped = 0.0, (-1.0, 0.0)
        self.release = self.after(0.0, lambda: None)

    def ratings(self) -> dict[str, tuple[float, float]]:
        return RATINGS

    def thresholds(self, pin: str) -> tuple[float, float]:
        shift = (self.v("VCC") - 3.3) / 2
        return self.p["vil"] + shift, self.p["vih"] + shift

    def edge(self, pin: str, high: bool) -> bool:
        if pin == "SCLK" and high and not self.level["CS"]:
            # The datasheet's timing is all TBD, so only what no part could accept is refused.
            if self.running and min(self.since("DATA"), self.since("CS")) == 0:
                self.stress("DATA or CS changed together with the rising edge of SCLK")
            self.shift = (self.shift << 1 | self.level["DATA"]) & 0x1FF
        elif pin == "CS" and high and self.running:
            self._latch(self.shift >> 8, self.shift & 0xFF)
            return True
        return pin not in ("SCLK", "DATA", "CS")

    def _latch(self, select: int, code: int) -> None:
        if "data_bit_stuck" in self.defect:
            code &= ~4
        if "data_bits_swapped" in self.defect:
            code = code & ~3 | (code & 1) << 1 | code >> 1 & 1
        if "select_bit_ignored" in self.defect:
            select = 1
        self.codes[select] = code

    def observe(self) -> bool:
        running = self.v("VCC") > 2.2 and (self.level["SHDN"] or "shutdown_ignored" in self.defect)
        load = self.i("5VOUT")
        stepped, self.load = self.running and load - self.load > 1e-3, load
        if stepped:
            self.load_stepped = (self.now, load)
        if running == self.running:
            return stepped
        self.running, self.positive = running, running and "wrong_rail_order" in self.defect
        self.release.cancel()
        if running:
            self.codes = dict.fromkeys(PRESETS, 0) if "no_presets" in self.defect else dict(PRESETS)
            if "dead_negative_rail" not in self.defect:
                # The scope sees +15 V start a little after it is let go.
                share = min(max(self.p["sequence_n15"] / self._gate("n15"), 0.0), 0.99)
                self.release = self.after(max(-MINUS_TAU * log(1 - share) - 0.05 * PLUS_TAU, 0.0), self._let_go)
        return True

    def _let_go(self) -> None:
        self.positive = True

    def _gate(self, rail: str) -> float:
        return self.p[f"vout_{rail}_boost" if self.boosted else f"vout_{rail}"]

    def _dac(self, select: int) -> float:
        """The voltage that the output amplifier multiplies."""
        name, code, pin = NAMES[select], self.codes[select], f"DAC{2 - select}"
        if self.level[f"{pin}_SD"]:
            lost = "external_input_open" in self.defect and not select
            return 0.0 if lost else self.v(f"{pin}_IN") * (1 + self.p[f"{name}_external"] / 100)
        carry, lowest = (192, 144) if select else (128, 65)
        dnl = -1.8 if "non_monotonic" in self.defect and not select else self.p[f"{name}_dnl"]
        # The error runs from its value at the preset to that at the lowest code, and stays level above the preset.
        preset, low = self.p[f"{name}_accuracy"], self.p[f"{name}_error"]
        error = preset + (low - preset) * min(max((PRESETS[select] - code) / (PRESETS[select] - lowest), 0), 1)
        # The step at the major carry moves the codes on its far side from the preset, except the lowest.
        jump = 0.0
        if PRESETS[select] < carry <= code:
            jump = dnl
        elif code < carry <= PRESETS[select] and code != lowest:
            jump = -dnl
        return (code * (1 + error / 100) + jump) * STEP

    def update(self) -> None:
        vcc, warm, p = self.v("VCC"), self.temperature - 25, self.p
        for pin in LOGIC:
            self.resistor(
                pin, 1e5 if pin == "SCLK" and "leaky_input" in self.defect else 3.6 / max(p["input_current"], 1e-12)
            )
        if "vcc_short" in self.defect:
            self.resistor("VCC", 2.0)
        if vcc < 1:
            self.draw("VCC", p["contact_short"])
        elif not self.running:
            self.draw("VCC", p["icc_shutdown"] * 2 ** (warm / 60))
        if self.running:
            self._run(vcc, warm)
        elif "no_discharge" not in self.defect or vcc < 1:
            left = p["discharged"] if vcc > 1 else 0.0
            for pin, ohms, volts in (("5VOUT", 1e3, left), ("+15VOUT", 1e4, left), ("-15VOUT", 1e4, -left)):
                self.resistor(pin, ohms, volts)
            self.resistor("TRANS_OUT", 500.0)
            self.resistor("COM_OUT", 1e4)

    def _run(self, vcc: float, warm: float) -> None:
        p, hertz = self.p, self.p["pump_frequency"] * (1 - 8e-4 * warm)
        limit = 0.003 if "weak_5v" in self.defect else 0.012
        volts = min(p["vout_5v"] + 0.004 * (vcc - 3.3) - 2e-4 * warm, 2 * vcc - 0.1)
        self.drive("5VOUT", volts, 2.0, source=limit, sink=0.001, tau=1e-4)
        self.drive("VOUT", 2 * vcc, 30.0, tau=1e-4)
        ohms = (3000.0 if self.boosted else 4000.0) * (1 + 0.002 * warm)
        if self.positive:
            self.drive("+15VOUT", self._gate("p15"), ohms, tau=PLUS_TAU)
        else:
            self.resistor("+15VOUT", 1e4)
        if "dead_negative_rail" not in self.defect:
            self.drive("-15VOUT", self._gate("n15"), ohms, tau=MINUS_TAU)
        loads = max(self.i("5VOUT"), 0.0), max(self.i("+15VOUT"), 0.0), max(-self.i("-15VOUT"), 0.0)
        self.ripple("5VOUT", p["ripple_5v"] * loads[0] / 5e-3, hertz)
        self.ripple("+15VOUT", p["ripple_p15"] * loads[1] / 1e-4, hertz)
        self.ripple("-15VOUT", p["ripple_n15"] * loads[2] / 1e-4, hertz)
        since, size = self.load_stepped
        tau = p["transient_5v"] / log(3)  # a 60 mV dip at 5 mA, back within 20 mV in the response time
        self.wave("5VOUT", lambda t: -12 * size * np.exp(-np.maximum(t - since, 0) / tau) * (t >= since))
        self.drive("C1+", 1.5 * vcc, 20.0)
        self.wave("C1+", lambda t: vcc * ((t * hertz % 1 < 0.5) - 0.5))
        com = self._com()
        # A doubler draws twice its output, and the 15 V pumps three times theirs from the doubler.
        pumps = 2 * loads[0] + 6 * (loads[1] + loads[2]) + 3 * com
        self.draw("VCC", (p["contact_running"] or p["icc"]) * (1 + 0.002 * warm) + pumps, knee=0.5)

    def _com(self) -> float:
        """Drive the COM outputs, and return the mean current that the panel takes."""
        p, dacs = self.p, (self._dac(0), self._dac(1))
        centre, amplitude = 3 * dacs[0], 6 * dacs[1]
        for select in (0, 1):
            if not self.level[f"DAC{2 - select}_SD"]:
                self.resistor(f"DAC{2 - select}_IN", 1e4, dacs[select])
        self.drive("TRANS_OUT", amplitude, 10.0, tau=1e-4)
        high = self.level["COM_IN"] == ("com_not_inverted" in self.defect)
        self.drive("COM_OUT_AC", amplitude * high, 10.0)
        if not (clock := self.clocked.get("COM_IN")):
            # The coupling capacitor passes no DC, so with COM_IN still the output rests at its centre.
            self.drive("COM_OUT", centre, 100.0, tau=3e-5)
            return 0.0
        swing, tau = amplitude * (1 + p["com_swing"] / 100), p["com_edge"] / log(9)
        level = centre + p["com_offset"] + swing * (high - 0.5)
        self.drive("COM_OUT", level, 10.0, tau=tau, delay=max(p["com_inversion"] - tau * log(2), 0.0))
        return self.capacitance("COM_OUT") * swing / clock.period
