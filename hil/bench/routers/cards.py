"""Relay cards in a mainframe."""

from collections.abc import Collection

from hil.visa.mux import Mux


class RelayCards:
    def __init__(self, mux: Mux) -> None:
        self._mux = mux

    def start(self, opened: Collection[int], closed: Collection[int]) -> None:
        self._mux.post(opened, closed)

    def wait(self) -> None:
        self._mux.link.finish()

    def open_all(self) -> None:
        self._mux.open_all()
