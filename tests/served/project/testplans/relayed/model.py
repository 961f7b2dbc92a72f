"""An OUT of 2.7 V is too high, and would pass with the ballast still on it."""

from hil import ChipModel


class Model(ChipModel):
    properties = {"out": (2.5, 0.0), "ref": (2.45, 0.0)}

    def update(self):
        for pin in ("OUT", "REF"):
            self.drive(pin, self.p[pin.lower()] if self.v("VIN") > 4 else 0.0, 10.0)
