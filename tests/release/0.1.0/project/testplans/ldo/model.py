"""What the simulator puts in the socket. A plan that only runs on a real bench needs no model."""

from hil import ChipModel


class Model(ChipModel):
    inputs = ("EN",)
    # For each row of limits.csv: the typical value, and how far parts stray from it.
    properties = {
        "vout": (3.3, 0.02),
        "load_regulation": (0.005, 0.002),
        "quiescent": (50e-6, 10e-6),
        "shutdown": (0.1e-6, 0.05e-6),
        "enable_high": (0.9, 0.05),
        "contact": (1e-7, 0.0),
    }
    defects = {"enable_ignored": "the output is always on", "weak_pass_device": "the output limits at 60 mA"}

    def ratings(self) -> dict[str, tuple[float, float]]:
        return dict.fromkeys(("IN", "OUT", "EN"), (-0.3, 6.0))

    def thresholds(self, pin: str) -> tuple[float, float]:
        return self.p["enable_high"] - 0.1, self.p["enable_high"]

    def update(self) -> None:
        if self.v("IN") > 2 and (self.level["EN"] or "enable_ignored" in self.defect):
            limit = 0.06 if "weak_pass_device" in self.defect else 0.25
            self.drive("OUT", self.p["vout"], self.p["load_regulation"] / 0.099, source=limit, tau=50e-6)
            self.draw("IN", self.p["quiescent"] + self.i("OUT"))
        else:
            self.resistor("OUT", 300.0)
            self.draw("IN", self.p["shutdown" if self.v("IN") > 2 else "contact"])
