"""The capacitor that AC coupling puts ahead of a channel. It takes a while to charge to the signal's mean."""

from hil.sim.circuit import Circuit
from hil.sim.motion import History, Step


class Coupling:
    def __init__(self, circuit: Circuit, node: str, tau: float) -> None:
        self._circuit, self._node, self._tau = circuit, node, tau
        self.volts = History()  # across it; it starts empty

    def follow(self, keep_from: float) -> None:
        signal, now = self._circuit.history[self._node].pieces[-1], self._circuit.clock.time
        if signal.final != self.volts.pieces[-1].final:
            tau = max(self._tau, signal.tau) if isinstance(signal, Step) else self._tau  # it cannot lead the signal
            self.volts.add(Step(now, self.volts.at(now), signal.final, tau), keep_from)
