"""The model's scan driver: Tables 3 and 4, and the GOFF discharge switch."""

from hil import ChipModel

OUTPUTS = ("CKV", "CKVB", "STVP")


class Scan:
    def __init__(self, chip: ChipModel) -> None:
        self.chip = chip
        self.ckv = chip.random.random() < 0.5
        self.driven = False

    def edge(self) -> None:
        """CKV and CKVB toggle each time that CPV, or an unmasked OE, takes them out of charge sharing."""
        level, defect = self.chip.level, self.chip.defect
        masked = level["OECON"] and "oecon_ignored" not in defect
        driven = level["STV"] or level["CPV"] or (level["OE"] and not masked)
        if level["STV"]:
            self.ckv = level["CPV"] or level["OE"]
        elif driven and not self.driven and "no_toggle" not in defect:
            self.ckv = not self.ckv
        self.driven = driven

    def update(self, warm: float, awake: bool) -> None:
        chip, p, level, defect = self.chip, self.chip.p, self.chip.level, self.chip.defect
        hot, leaky = 1 + 0.003 * warm, 2 ** (warm / 20)
        for pin in ("STV", "CPV", "OE", "OECON"):
            chip.resistor(pin, 3 / max(p["scan_leakage"] * leaky, 1e-12))
        if level["STV"]:
            chip.draw("OECON", p["oecon_sink"] / hot, knee=0.5)
        if chip.v("DISH") < p["dish_threshold"] + 2e-3 * warm and "dish_dead" not in defect:
            chip.resistor("GOFF", 200.0)
        open_pins = ["CKVCS", "CKVBCS"]
        if not awake or chip.v("GON") - chip.v("GOFF") < 6:
            open_pins += OUTPUTS
        else:
            if self.driven:
                self._output("CKV", "ckv", self.ckv, hot)
                self._output("CKVB", "ckv", not self.ckv and "ckvb_stuck_low" not in defect, hot)
            else:
                open_pins = ["CKV", "CKVB"]
                chip.bridge("CKVB", "CKVBCS", p["ckv_share"] * hot)
                if "no_charge_sharing" not in defect:
                    chip.bridge("CKV", "CKVCS", p["ckv_share"] * hot)
            held = level["STV"] and (level["CPV"] or level["OE"])
            if held and "stvp_never_open" not in defect:
                open_pins.append("STVP")
            else:
                self._output("STVP", "stvp", level["STV"] and not held, hot)
        for pin in open_pins:
            chip.resistor(pin, 23 / max(p["scan_off_current"] * leaky, 1e-12))

    def _output(self, pin: str, rows: str, high: bool, hot: float) -> None:
        chip, p = self.chip, self.chip.p
        gon, goff, slew = chip.v("GON"), chip.v("GOFF"), p[f"{rows}_slew"] / hot
        delay = max(p[f"{rows}_delay"] * hot - 3.5 / slew, 0.0)  # the row's delay includes the first 3.5 V
        ohms = max(p["scan_high" if high else "scan_low"], 1e-3) * hot / 5e-3
        chip.drive(pin, gon if high else goff, ohms, tau=3e-8, slew=slew, delay=delay)
