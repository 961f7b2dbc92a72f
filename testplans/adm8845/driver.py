"""The ADM8845's control pins. Datasheet Rev. PrE, Figure 7."""

from ..adm884x.driver import LedDriver


class Driver(LedDriver):
    leds = range(1, 7)  # four on the main display, then two on the sub display
    truth_table = {
        (1, 1): (1, 1, 1, 1, 1, 1),
        (1, 0): (0, 0, 0, 0, 1, 1),
        (0, 1): (1, 1, 1, 1, 0, 0),
        (0, 0): (0, 0, 0, 0, 0, 0),
    }
    full = (1, 1)
