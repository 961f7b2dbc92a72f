"""What every bus target has: a supply, and the three methods that a model passes on to it."""

from abc import ABC, abstractmethod

from hil.sim.model import ChipModel

OUTPUT_OHMS = 25.0
_HYSTERESIS = 0.95  # or a supply that sags under the part's own current would switch it on and off for ever


class Target(ABC):
    def __init__(self, chip: ChipModel, inputs: list[str], supply: str, works_from: float) -> None:
        if missing := [pin for pin in inputs if pin not in chip.inputs]:
            raise ValueError(f"a {type(self).__name__} needs {missing[0]!r} among the model's inputs")
        self._chip, self._supply, self._works_from = chip, supply, works_from
        self.powered = False

    def observe(self) -> bool:
        """Power that comes or goes resets the target. Returns whether it did."""
        least = self._works_from * _HYSTERESIS if self.powered else self._works_from
        powered = self._chip.v(self._supply) > least
        if powered == self.powered:
            return False
        self.powered = powered
        self.reset()
        return True

    def _at_least(self, name: str, seconds: float, least: float) -> None:
        if seconds < least - 1e-11:  # sums of times are rounded
            self._chip.stress(f"{name} was {seconds * 1e9:.0f} ns, below its minimum of {least * 1e9:.0f} ns")

    @abstractmethod
    def reset(self) -> None:
        """As after power-up."""

    @abstractmethod
    def edge(self, pin: str, high: bool) -> bool:
        """Takes any of the model's edges, and returns whether the pins must follow at once."""

    @abstractmethod
    def update(self) -> None:
        """Drives the target's pins."""
