import pytest

from hil.errors import BenchError


@pytest.fixture(params=["34970A", "DAQ970A"])
def mux(alone, request):
    it = alone(request.param)
    for channel, volts in {101: 5.0, 102: -3.0, 103: 1.0}.items():
        it.hold(volts, f"pin{channel}", ohms=10)
    return it


def test_two_closed_channels_join_their_rails_unless_the_card_is_scanned(mux):
    mux.ask("ROUT:CLOS (@101);CLOS (@102)")
    assert mux.circuit.volts["pin101"] == pytest.approx(1.0, abs=1e-3)  # midway between 5 V and -3 V
    assert mux.ask("ROUT:CLOS:EXCL (@103);:ROUT:CLOS? (@101:103);OPEN? (@101:103)") == "0,0,1;1,1,0"
    assert mux.ask("ROUT:SCAN (@120);CLOS (@101);CLOS (@102);CLOS? (@101:103)") == "0,1,0"


def test_the_driver_breaks_before_it_makes(mux):
    seen = []
    mux.circuit.watchers.append(lambda: seen.append(mux.circuit.volts["pin101"]))
    mux.driver.post([], [101])
    mux.driver.post([101], [102])
    mux.driver.link.finish()
    assert mux.circuit.volts["common"] == pytest.approx(-3.0, abs=1e-3)
    assert len(seen) >= 3 and min(seen) > 4.99
    assert mux.sent == [f"ROUT:{move};*OPC?;:SYST:ERR?" for move in ("CLOS (@101)", "OPEN (@101)", "CLOS (@102)")]


def test_a_scan_comes_in_ascending_order_and_the_driver_puts_it_back(mux):
    assert [round(float(v)) for v in mux.ask("CONF:VOLT:DC 10,(@103,101,102);:READ?").split(",")] == [5, -3, 1]
    assert mux.ask("ROUT:SCAN?") == "#214(@101,102,103)"  # as in the guide, p. 228
    found = mux.driver.scan([103, 101, 102], mux.profile.voltage[1], 1)
    assert [reading.valid for reading in found] == [True, False, False]
    assert found[0].value == pytest.approx(1.0, abs=1e-4)
    assert mux.ask("ROUT:SCAN?;CLOS? (@101:103)") == "#13(@);0,0,0"


def test_scans_lie_within_their_uncertainty_on_every_range_and_integration_time(mux):
    for span in mux.profile.voltage:
        mux.hold(0.9 * span.range, "pin101")
        for step in mux.profile.integration:
            (found,) = mux.driver.scan([101], span, step.nplc)
            assert abs(found.value - 0.9 * span.range) <= found.uncertainty


def test_channel_lists(mux):
    assert mux.ask("ROUT:CLOS (@119:202,215);CLOS? (@118:203)") == "0,1,1,1,1,0"
    for line, code in {"ROUT:CLOS (@101:150)": -222, "ROUT:CLOS (@301)": -222, "ROUT:SCAN (@201)": 305}.items():
        assert mux.ask(line) == "" and mux.error() == code
    with pytest.raises(BenchError, match="-222"):
        mux.driver.link.send(mux.driver.lines("close", channels="301"))


def test_relays_left_closed_are_opened(mux):
    mux.ask("ROUT:CLOS (@101,205)")
    mux.connected.open_all()
    assert mux.circuit.net("pin205") == ["pin205"] and mux.circuit.net("common") == ["common"]


def test_cards_and_relay_time(mux):
    cards = {"34970A": ["34901A", "34903A", "0"], "DAQ970A": ["DAQM901A", "DAQM903A", "0"]}
    assert [mux.driver.card(slot) for slot in (100, 200, 300)] == cards[mux.profile.model]
    began = mux.clock.time
    mux.driver.scan(range(101, 121), mux.profile.voltage[2], 0.02)
    assert 20 / (mux.clock.time - began) == pytest.approx(60, rel=0.1)  # channels a second
