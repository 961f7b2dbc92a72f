from functools import cached_property
from pathlib import Path

import pytest

from hil.sim.circuit import Circuit
from hil.sim.clock import VirtualClock
from hil.sim.instruments import simulator_for
from hil.sim.solver import Drive
from hil.sim.visa import address, resource_manager
from hil.spec.profile import load_profile
from hil.visa import instrument_for
from hil.visa.link import Link

ROOT = Path(__file__).parents[2]


class Alone:
    """One simulated instrument in a circuit of the test's own, with its driver and a raw line to it."""

    def __init__(self, model, seed=0, profile=None, reversed=()):
        self.profile = load_profile(profile or ROOT / "instruments" / f"{model}.toml")
        self.clock = VirtualClock()
        self.circuit = Circuit(self.clock)
        self.sim = simulator_for(model)("it", self.circuit, f"seed {seed}")
        self.sim.reversed = reversed
        if self.profile.role == "mux":
            self.sim.fit({100: "34901A", 200: "34903A"}, self._relay, "common")
            self.circuit.drive("common", "meter", Drive(0.0, 1e7))
        self.sim.connect()
        self.sent = []
        self.tamper = lambda line: line  # what happens to a line on its way
        self.garble = lambda line, reply: reply
        self._write, self.sim.write = self.sim.write, self._overhear

    def _relay(self, channel, closed):
        self.circuit.contact(channel, f"pin{channel}", "common" if channel < 200 else f"other{channel}", closed)

    def _overhear(self, data):
        self.sent.append(line := data.decode("latin-1").removesuffix("\n"))
        self._write(self.tamper(line).encode("latin-1") + b"\n")
        self.sim.output[:] = self.garble(line, bytes(self.sim.output))

    @cached_property
    def connected(self):
        manager = resource_manager({"it": self.sim})
        link = Link("it", self.profile, address("it"), lambda: manager.open_resource(address("it")), clock=self.clock)
        link.open()
        return instrument_for(self.profile)(link, self.clock)

    @cached_property
    def driver(self):
        self.connected.setup()
        self.sent.clear()
        return self.connected

    def raw(self, line):
        self.sim.write(line.encode("latin-1") + b"\n")
        self.sim.wait()
        reply = bytes(self.sim.output)
        self.sim.output.clear()
        return reply

    def ask(self, line):
        return self.raw(line).decode("latin-1").removesuffix("\n")

    def number(self, line):
        return float(self.ask(line))

    def error(self):
        return int(self.ask("SYST:ERR?").split(",")[0])

    def hold(self, volts, node="it.1", ohms=1e-3, wait=1.0, tau=0.0):
        """A voltage behind a resistance. At 0 V that is a resistor to ground."""
        self.circuit.drive(node, "test", Drive(volts, ohms, tau=tau))
        self.circuit.settle()
        self.clock.sleep(wait)

    def push(self, amps):
        """A current through a DMM's current terminals."""
        self.circuit.drive("it.I-", "test", Drive(0.0, 1e-3))
        self.circuit.drive("it.I+", "test", Drive(1e6 if amps > 0 else -1e6, 1.0, abs(amps), abs(amps)))
        self.circuit.settle()

    def volts(self, node="it.1"):
        return self.circuit.history[node].at(self.clock.time)


@pytest.fixture(scope="session")
def alone():
    return Alone


@pytest.fixture(scope="session")
def root():
    return ROOT
