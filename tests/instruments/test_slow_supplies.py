"""Supplies rise in 10 to 50 ms, fall in 200 to 400 ms with no load, and cannot sink."""

import pytest

pytestmark = pytest.mark.parametrize("model", ["E36312A", "DP832"])
ON = {"E36312A": "VOLT 5;:OUTP 1", "DP832": ":SOUR1:VOLT 5;:OUTP CH1,ON"}
OFF = {"E36312A": "OUTP 0", "DP832": ":OUTP CH1,OFF"}
ACT = {"E36312A": 0.0, "DP832": 0.118}


def seconds_until(it, line, reached):
    it.ask(line)
    began = it.clock.time
    while not reached(it.volts()):
        it.clock.sleep(0.002)
    return it.clock.time - began


def switched_on(it, volts):
    it.driver.set(1, volts, 0.1, 6.0, 0.0)
    it.driver.switch_on(1)
    return it


def test_each_supply_has_its_own_times(alone, model):
    rises, falls = [], []
    for seed in range(8):
        it = alone(model, seed)
        rises.append(seconds_until(it, ON[model], lambda volts: volts > 4.9) - ACT[model])
        falls.append(seconds_until(it, OFF[model], lambda volts: volts < 0.1) - ACT[model])
    assert 0.01 <= min(rises) < 0.03 < max(rises) <= 0.054
    assert 0.15 <= min(falls) < 0.23 < max(falls) <= 0.31  # to 3 %, which takes ln 33 / ln 100 of the time to 1 %


@pytest.mark.parametrize("can_read", [True, False])
def test_each_call_returns_once_the_output_is_there(alone, model, can_read):
    for seed in range(6):
        it = alone(model, seed)
        if not can_read:
            del it.profile.commands["output?"]
        assert switched_on(it, 5.0).volts() == pytest.approx(5.0, abs=0.021)
        for volts in (1.0, 1.05, 4.0):
            it.driver.set(1, volts, 0.1, 6.0, 0.0)
            assert it.volts() == pytest.approx(volts, abs=0.021)
        it.driver.switch_off(1)
        assert it.volts() < 0.1


def test_a_load_shortens_the_wait(alone, model):
    it = switched_on(alone(model), 5.0)
    it.driver.set(1, 5.0, 1.0, 6.0, 0.0)
    it.hold(0.0, ohms=10)  # with 470 uF, a time constant of 4.7 ms
    began = it.clock.time
    it.driver.switch_off(1)
    assert it.clock.time - began - ACT[model] < 0.06


def test_an_output_that_is_held_above_its_setting_is_not_regulating(alone, model):
    it = switched_on(alone(model), 3.0)
    it.hold(3.0, ohms=1e4)
    it.driver.set(1, 1.0, 0.1, 6.0, 0.0)
    assert it.volts() > 2.9 and not it.driver.regulating(1)
    it.tamper = lambda line: line.replace("ISUM1", "ISUM2").replace("MODE? CH1", "MODE? CH2")
    it.driver.switch_on(2)  # so the status is now that of a supply which does not notice
    assert not it.driver.regulating(1)
    it.hold(0.0, ohms=1e4)
    assert it.driver.regulating(1)
