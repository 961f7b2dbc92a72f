"""The ADM8846's control pins. Datasheet Rev. PrE, Figure 8."""

from ..adm884x.driver import LedDriver


class Driver(LedDriver):
    leds = range(1, 6)
    truth_table = {(0, 1): [1.0] * 5, (1, 1): [2 / 3] * 5, (1, 0): [1 / 3] * 5, (0, 0): [0.0] * 5}
    full = (0, 1)
