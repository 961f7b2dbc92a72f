"""2.5 V while it is enabled."""

from hil import ChipModel


class Model(ChipModel):
    properties = {"out": (2.5, 0.0)}
    inputs = ("EN",)

    def ratings(self):
        return {"VIN": (-0.3, 6.0)}

    def thresholds(self, pin):
        return 1.2, 1.5

    def update(self):
        self.drive("OUT", self.p["out"] * (self.level["EN"] and self.v("VIN") > 4), 10.0, tau=1e-5)
