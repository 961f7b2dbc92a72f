"""A behavioural ADM8845: CTRL2 works the main display on FB1 to FB4, and CTRL1 the sub display on FB5 and FB6."""

from ..adm884x.model import LedModel


class Model(LedModel):
    sinks = 6
    defects = {**LedModel.defects, "wrong_group": "FB4 belongs to the sub display"}

    def dimmer(self, sink: int) -> str:
        return "CTRL2" if sink <= (3 if "wrong_group" in self.defect else 4) else "CTRL1"

    def share(self, sink: int, ctrl1: bool, ctrl2: bool) -> float:
        return float(ctrl2 if self.dimmer(sink) == "CTRL2" else ctrl1)
