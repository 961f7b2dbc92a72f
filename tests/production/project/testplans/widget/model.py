"""An invented regulator that is quick to simulate."""

from hil import ChipModel


class Model(ChipModel):
    properties = {"vout": (3.3, 0.03)}
    defects = {"half": "the output is half of what it should be"}

    def update(self):
        if self.v("VIN") > 4:
            self.drive("OUT", self.p["vout"] / (2 if "half" in self.defect else 1), 0.1)
        else:
            self.resistor("OUT", 1e3)
