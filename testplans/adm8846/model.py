"""A behavioural ADM8846: five sinks that work together, at three levels."""

from ..adm884x.model import LedModel


class Model(LedModel):
    sinks = 5
    properties = {**LedModel.properties, "one_third": (100 / 3, 0.6), "two_thirds": (200 / 3, 0.6)}
    defects = {**LedModel.defects, "levels_swapped": "one third and two thirds are swapped"}

    def dimmer(self, sink: int) -> str:
        return "CTRL2"

    def share(self, sink: int, ctrl1: bool, ctrl2: bool) -> float:
        if not ctrl1:
            return float(ctrl2)
        return self.p["two_thirds" if ctrl2 != ("levels_swapped" in self.defect) else "one_third"] / 100
