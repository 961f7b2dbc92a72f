"""Two outputs with the same limits, so that a bad one would pass on the other's reading."""

from hil import ChipModel


class Model(ChipModel):
    properties = {"out": (2.5, 0.0), "ref": (2.45, 0.0)}
    inputs = ("EN",)

    def ratings(self):
        return {"VIN": (-0.3, 6.0), "VIO": (-0.3, self.v("VIN") + 0.3), "EN": (-0.3, self.v("VIO") + 0.5)}

    def thresholds(self, pin):
        return 1.2, 1.5

    def update(self):
        on = self.level["EN"] and self.v("VIN") > 4
        self.drive("OUT", self.p["out"] * on, 10.0, tau=1e-5)
        self.drive("REF", self.p["ref"] * on, 10.0)
