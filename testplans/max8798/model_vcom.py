"""The model's op amp and the analog half of its calibrator."""

from math import log, pi

from hil import ChipModel

OUTPUT_OHMS = 4.0
PASS_OHMS = 1e3  # from OUT to SET, when OUT has no headroom


class Vcom:
    def __init__(self, chip: ChipModel) -> None:
        self.chip = chip
        self.starved = False
        self.wanted: float | None = None  # on SET, as last worked out

    def observe(self) -> bool:
        chip, before = self.chip, self.starved
        if self.wanted is None or "out_open" in chip.defect:
            self.starved = False
        elif self.starved:
            self.starved = chip.v("SET") < self.wanted
        else:
            self.starved = chip.v("OUT") < self.wanted + chip.i("SET") * PASS_OHMS
        return self.starved != before

    def update(self, warm: float, alive: bool, code: int | None) -> None:
        chip, p = self.chip, self.chip.p
        for pin in ("POS", "NEG"):
            chip.resistor(pin, 7 / max(p["amp_bias"] * 2 ** (warm / 40), 1e-12))
        if alive:
            self._amplify(warm)
        self.wanted = self._set_volts(code, warm) if alive and code is not None else None
        if self.wanted is None:
            chip.resistor("OUT", 4 / max(p["out_leakage"] * 2 ** (warm / 15), 1e-12))
        elif self.starved:
            chip.bridge("OUT", "SET", PASS_OHMS)
        else:
            chip.drive("SET", self.wanted, 0.1, tau=p["out_settling"] / log(32))
            if "out_open" not in chip.defect:
                chip.draw("OUT", chip.i("SET") * (1 + p["out_current"] / 100), knee=1e-3)

    def _set_volts(self, code: int, warm: float) -> float:
        """Table 5: code 0 is the most current. The one uneven step is the major carry."""
        p, defect = self.chip.p, self.chip.defect
        steps = 127 - (code & ~4 if "dac_bit_stuck" in defect else code)
        share = steps / 127
        zero, full = p["set_zero_scale"] + 0.002 * warm, p["set_full_scale"] + 0.005 * warm
        dnl = -1.5 if "non_monotonic" in defect else p["set_dnl"]
        span = 127 + full - zero
        return (zero + span * (share + dnl / 126 * ((steps >= 64) - share))) / 127 * self.chip.v("BOOST") / 20

    def _amplify(self, warm: float) -> None:
        chip, p = self.chip, self.chip.p
        boost, out = chip.v("BOOST"), chip.v("VCOM")
        top = boost - 0.7 if "input_range_short" in chip.defect else boost + 1

        def error() -> float:
            pos = chip.v("POS")
            place = min(max((pos - boost / 2) / max(boost / 2 - 1, 0.1), -1), 1)
            offset = p["amp_offset_mid"] + (p["amp_offset"] - p["amp_offset_mid"]) * abs(place) + 2e-5 * warm
            return min(pos, top) + offset + (pos - boost / 2) / 10 ** (p["amp_cmrr"] / 20) - chip.v("NEG")

        low, high = (p[row] * (1 + 0.003 * warm) - 5e-3 * OUTPUT_OHMS for row in ("amp_swing_low", "amp_swing_high"))
        weak = 1 - 0.002 * warm
        chip.servo(
            "VCOM",
            error,
            max(low, 0.0),
            boost - max(high, 0.0),
            OUTPUT_OHMS,
            # Near a rail an output transistor gives half of its short-circuit current.
            source=p["amp_short_source"] * weak * (1 if boost - out > 1.5 else 0.5),
            sink=p["amp_short_sink"] * weak * (1 if out > 1.5 else 0.5),
            tau=1 / (2 * pi * p["amp_bandwidth"]),
            slew=p["amp_slew"] * weak,
        )
