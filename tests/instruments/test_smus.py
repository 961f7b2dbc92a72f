"""An SMU's output relay, the range that caps its limit, and its interlock."""

import pytest

from hil.errors import BenchError

SMUS = ["2450", "2400"]
LIMIT = {"2450": "SOUR:VOLT:ILIM", "2400": "SENS:CURR:PROT"}


@pytest.mark.parametrize("model", SMUS)
def test_the_output_relay_takes_15_ms_and_the_driver_waits_for_it(alone, model):
    smu = alone(model)
    smu.driver.set(1, 1.0, 0.01, 0.0, 0.0)
    smu.hold(5.0, ohms=1e5)
    smu.ask("OUTP 1")
    smu.clock.sleep(0.013)
    assert smu.volts() == pytest.approx(5, abs=0.01)
    smu.clock.sleep(0.003)
    assert smu.volts() == pytest.approx(1, abs=0.01)
    smu.ask("OUTP 0")
    smu.clock.sleep(0.1)
    smu.driver.switch_on(1)
    assert smu.volts() == pytest.approx(1, abs=0.01)
    smu.driver.switch_off(1)
    assert smu.volts() == pytest.approx(5, abs=0.01)


@pytest.mark.parametrize("model", SMUS)
def test_autorange_may_hold_the_current_until_the_next_reading(alone, model):
    before = set()
    for seed in range(10):
        smu = alone(model, seed)
        smu.ask(f"{LIMIT[model]} 0.01;:SOUR:VOLT 5;:OUTP 1")
        smu.hold(0.0, ohms=1e3)
        before.add(round(smu.volts(), 1))
        smu.ask("READ?")
        assert smu.volts() == pytest.approx(5, abs=0.01)
    assert before == {0.1, 5.0}  # 105 uA through 1 kohm, or not held


@pytest.mark.parametrize("model", SMUS)
def test_the_driver_keeps_the_whole_limit_after_a_small_reading(alone, model):
    for seed in range(4):
        smu = alone(model, seed)
        smu.driver.set(1, 5.0, 0.01, 0.0, 0.0)
        smu.driver.switch_on(1)
        smu.hold(0.0, ohms=1e6)
        assert smu.driver.current(1, 0.01, None).value == pytest.approx(5e-6, abs=5e-9)
        smu.hold(0.0, ohms=1e3)
        assert smu.volts() == pytest.approx(5, abs=0.01)


def test_an_open_interlock_ends_the_2450_at_37_v_and_the_driver_names_it(alone):
    smu = alone("2450")
    smu.sim.interlock_closed = False
    smu.driver.set(1, 20.0, 0.01, 0.0, 0.0)
    smu.driver.switch_on(1)
    with pytest.raises(BenchError, match="-23 V is above 20 V, which needs the INTERLOCK connector"):
        smu.driver.set(1, -23.0, 0.01, 0.0, 0.0)
    smu.ask("SOUR:VOLT 45")
    smu.clock.sleep(0.1)
    assert smu.volts() == pytest.approx(37, abs=0.01)
    smu.ask("OUTP 0;OUTP 1")
    assert smu.error() != 0
