"""What lies between a probe's tip and the trace."""

from math import exp

import pytest

from hil.visa.scope.base import Shot

SCOPES = ["DSOX3024A", "DS1000Z", "MSO5"]


def rail_with_ripple(alone, model, seed):
    """15 V, with a 40 mV triangle on it."""
    it = alone(model, seed)
    it.circuit.model.update = lambda: it.circuit.model.ripple("it.1", 0.04, 1e5)
    it.circuit.seat.outdate()
    it.hold(15.0)
    return it


def ac_shot(it, peak_to_peak):
    vertical = it.driver.vertical("rail", -peak_to_peak / 2, peak_to_peak / 2, ac=True)
    return it.driver.capture(Shot({1: vertical}, 0.0, 1e-4, 2000, 1, 3.9 * vertical.scale, True), None, True, 0.5)[0]


def test_ac_coupling_is_a_high_pass_with_a_time_constant_of_its_own(alone):
    taus = set()
    for seed in range(6):
        it = rail_with_ripple(alone, "DSOX3024A", seed)
        it.driver.settle_coupling = lambda shot: None
        taus.add(tau := it.sim.coupling_tau)
        it.ask(":CHAN1:COUP AC")
        began = it.clock.time
        it.clock.sleep(tau)
        assert ac_shot(it, 20).mean().value == pytest.approx(15 * exp((began - it.sim.triggered_at) / tau), abs=0.25)
        assert "clipped" in ac_shot(it, 0.1).problem
    assert 0.016 <= min(taus) < max(taus) / 3 <= 0.15


@pytest.mark.parametrize("model", SCOPES)
@pytest.mark.parametrize("seed", range(3))
def test_ripple_is_read_once_the_coupling_has_settled(alone, model, seed):
    it = rail_with_ripple(alone, model, seed)
    found = ac_shot(it, 0.07).ripple()
    assert abs(found.value - 0.04) <= found.uncertainty < 0.005


def test_ripple_beyond_the_window_still_shows_as_clipped(alone):
    it = rail_with_ripple(alone, "DSOX3024A", 0)
    it.circuit.model.update = lambda: it.circuit.model.ripple("it.1", 0.4, 1e5)
    it.circuit.seat.outdate()
    it.hold(15.1)
    assert "clipped" in ac_shot(it, 0.07).problem
