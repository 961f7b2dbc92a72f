"""The simulated circuit against hand calculations."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil import ChipModel
from hil.sim.circuit import Circuit, Periodic
from hil.sim.clock import VirtualClock
from hil.sim.solver import LEAK, Drive, solve_network


@pytest.fixture
def circuit():
    return Circuit(VirtualClock())


def test_a_diode_and_a_resistor_on_a_supply_with_a_current_limit(circuit):
    circuit.link("led", "a", "b", 10.0, knee=2.0)
    circuit.link("r", "b", "GND", 290.0)
    for limit, amps in ((1.0, 0.01), (0.004, 0.004)):
        circuit.drive("a", "source", Drive(5.0, 1e-6, limit))
        circuit.settle()
        assert (circuit.volts["a"], circuit.volts["b"]) == pytest.approx((2 + 300 * amps, 290 * amps))


def test_an_rc_reaches_63_percent_in_one_time_constant(circuit):
    circuit.farads["a"] = 1e-6
    circuit.drive("a", "source", Drive(1.0, 1e3))
    circuit.settle()
    assert circuit.history["a"].at(1e-3) == pytest.approx(1 - 1 / math.e, rel=1e-4)
    assert circuit.history["a"].mean(0, 1e-3) == pytest.approx(1 / math.e, rel=1e-4)


def test_floating_capacitors_share_their_charge(circuit):
    for node, farads, volts in (("a", 3e-9, 20.0), ("b", 1e-9, -12.0)):
        circuit.farads[node] = farads
        circuit.drive(node, "source", Drive(volts, 1.0))
    circuit.settle()
    circuit.clock.sleep(1e-3)
    for node in "ab":
        circuit.drive(node, "source", None)
    circuit.link("switch", "a", "b", 500.0)
    circuit.settle()
    assert [circuit.history[node].at(1.1e-3) for node in "ab"] == pytest.approx([12.0, 12.0], rel=1e-3)


def test_a_square_wave_has_its_duty_as_its_mean(circuit):
    circuit.repeat("a", "source", Periodic(0.0, 1e-5, 0.3, Drive(2.0, 50.0), Drive(0.0, 50.0)))
    circuit.settle()
    assert circuit.history["a"].mean(1e-3, 2e-3) == pytest.approx(0.6, rel=1e-4)
    assert circuit.sample("a", np.array([1.001e-3, 1.005e-3])) == pytest.approx([2.0, 0.0], abs=1e-6)


def test_a_servo_closes_its_loop_and_stops_at_its_rail(circuit):
    class Amplifier(ChipModel):
        def update(self):
            self.servo("out", lambda: self.v("plus") - self.v("minus"), 0.0, 8.0, 10.0)

    circuit.link("top", "out", "minus", 3e3)
    circuit.link("bottom", "minus", "GND", 1e3)
    circuit.insert(Amplifier, "", {}, ())
    for plus, out in ((1.0, 4.0), (3.0, 8 * 4000 / 4010), (0.5, 2.0)):
        circuit.drive("plus", "source", Drive(plus, 1.0))
        circuit.settle()
        assert circuit.volts["out"] == pytest.approx(out)


ohms = st.floats(-2, 7).map(lambda power: 10**power)
limit = st.sampled_from([0.0, 1e-4, 0.1, math.inf])
drives = st.lists(st.builds(Drive, st.floats(-20, 20), ohms, limit, limit), max_size=2)
links = st.tuples(st.integers(0, 3), st.integers(0, 3), ohms.map(lambda r: 1 / r), st.sampled_from([None, 0.7]))


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.lists(drives, min_size=4, max_size=4), st.lists(links.filter(lambda link: link[0] != link[1]), max_size=5))
def test_every_solution_obeys_kirchhoff(drives, links):
    volts, _ = solve_network(drives, links, [0.0] * 4)
    amps = [sum(drive.current(v) for drive in own) - LEAK * v for own, v in zip(drives, volts, strict=True)]
    for a, b, siemens, knee in links:
        through = siemens * (volts[a] - volts[b] if knee is None else max(volts[a] - volts[b] - knee, 0.0))
        amps[a], amps[b] = amps[a] - through, amps[b] + through
    assert amps == pytest.approx([0.0] * 4, abs=1e-8)
