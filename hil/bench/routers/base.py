"""What the bench needs of anything that makes and breaks connections."""

from collections.abc import Collection
from typing import Protocol


class Router(Protocol):
    def start(self, opened: Collection[int], closed: Collection[int]) -> None:
        """Begin to move these channels. Those that open do so before any closes."""

    def wait(self) -> None:
        """Return once they have moved."""

    def open_all(self) -> None:
        """For the safe state. It trusts nothing that was remembered."""
