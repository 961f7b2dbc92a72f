import signal

import pytest

import hil


def test_a_powered_part_behind_the_interlock():
    with hil.open_bench("adm8840", sim=True, supplies={"VCC": "2.7 V"}) as bench:
        world = bench._parts.rig.backend.world
        bench.dut.enable()
        bench.load("5VOUT", "5 mA")
        assert 4.9 < bench.voltage("5VOUT").value < 5.1
        with pytest.raises(hil.InputError, match="rating"):
            bench.supply("VCC", "4.1 V")
        assert bench.voltage("VCC").value == pytest.approx(2.7, abs=0.02)
    assert world.outputs_on() == []


def test_a_notebook_goes_on_after_each_interrupt():
    handler = signal.getsignal(signal.SIGINT)
    bench = hil.open_bench("adm8840", sim=True)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        assert bench.voltage("VCC").value == pytest.approx(3.3, abs=0.02)
    bench.close()
    bench.close()
    assert signal.getsignal(signal.SIGINT) is handler
    with pytest.raises(hil.InputError, match="closed"):
        bench.voltage("VCC")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "say which bench"),
        ({"sim": True, "station": "bench.toml"}, "say which bench"),
        ({"sim": True, "supplies": {"VCC": 5}}, "rating"),
        ({"sim": True, "supplies": {"VDD": 3}}, "not a supply"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(hil.InputError, match=cause):
        hil.open_bench("adm8840", **arguments)
