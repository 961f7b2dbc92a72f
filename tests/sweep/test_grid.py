import pytest

import hil
from hil.errors import InputError
from hil.sweep.grid import parse_axes, parse_axis, points, seconds
from hil.sweep.progress import Progress, Work
from hil.sweep.rehearsal import rehearse


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("VCC=2.7V:3.6V:0.1V", [2.7, 2.8, 2.9, 3.0, 3.1, 3.2, 3.3, 3.4, 3.5, 3.6]),
        ("VCC = 3.6 V : 3 V : 250 mV", [3.6, 3.35, 3.1]),
        ("VCC=3:2:-0.5V", [3, 2.5, 2]),
        ("VCC=1:2:0.5,2:4:1", [1, 1.5, 2, 3, 4]),
        ("TEMP=−40,25,85°C", [-40, 25, 85]),
        ("I_OUT=0,1mA", [0, 0.001]),
        ("I_OUT=1uA:1mA:log4", [1e-6, 1e-5, 1e-4, 1e-3]),
        ("I_-15VOUT=-1uA:-100uA:log3", [-1e-6, -1e-5, -1e-4]),
        ("-15VOUT=-0.3:0.3:0.3", [-0.3, 0, 0.3]),
    ],
)
def test_values(text, values):
    assert parse_axis(text)[1] == values


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("VCC", "write an axis"),
        ("VCC=1:2", "START:STOP:STEP"),
        ("VCC=1:2:0", "never gets"),
        ("VCC=1:2:-1", "never gets"),
        ("VCC=1,,2", "not a number"),
        ("VCC=nan", "not a number"),
        ("VCC=3mA", "not in V"),
        ("VCC=2,7V", "2 has no unit"),
        ("I_OUT=1:5mA:1mA", "1 has no unit"),
        ("I_OUT=0:1mA:log5", "not 0"),
        ("VCC=0:1:1e-30", "at most 100,000"),
        ("VCC=1:2:log999999999", "at most 100,000"),
    ],
)
def test_bad_axes(text, cause):
    with pytest.raises(InputError, match=f"--over .*{cause}"):
        parse_axes([text], [])


def test_an_axis_is_given_once():
    with pytest.raises(InputError, match="already an axis"):
        parse_axes(["VCC=1", "VCC=2"], [])


def test_slow_axes_go_outermost():
    axes = parse_axes(["I_OUT=1,2", "EN=0", "VCC=3,4", "TEMP=85,25"], ["VCC"])
    assert list(axes) == ["TEMP", "VCC", "EN", "I_OUT"]
    assert [point["TEMP"] for point in points(axes)] == [85] * 4 + [25] * 4


def test_times():
    assert [seconds(text) for text in ("90", "500 ms", "10min", "1.5 h")] == [90, 0.5, 600, 5400]


def test_time_left_counts_soaks_apart_from_points():
    progress = Progress()
    progress.begin(100, Work(left=80, done=20, spent=40.0), Work(left=2, done=1, spent=1800.0))
    assert progress.line("here") == "20/100 points, about 1:02:40 left; here"  # 80 x 2 s + 2 x 30 min


@pytest.mark.parametrize(
    ("axes", "cause"),
    [
        (["VCC=3V,4.1V"], "at VCC=4.1 V: refused: .* rating"),  # the datasheet's absolute maximum is 4 V
        (["TEMP=25,86"], "at TEMP=86 °C: refused"),
        (["VCC=3V", "SHDN=0V,4.5V"], "SHDN=4.5 V: refused"),
        (["VCC=-0.4V"], "VCC=-400 mV: refused"),
        (["I_5VOUT=1mA,2A"], "2450 cannot give"),
        (["I_5VOUT=1mA", "I_+15VOUT=1uA"], "smu.1 is on 5VOUT"),
        (["+15VOUT=1V", "I_+15VOUT=1mA"], "a voltage and a load at once"),
        (["vcc=3V"], "did you mean 'VCC'"),
        (["COM_OUT=1V"], "nothing here can set"),
    ],
)
def test_a_grid_is_refused_with_nothing_sent(axes, cause):
    with hil.open_bench("adm8840", sim=True, powered=False) as bench:
        before = bench._parts.rig.clock.now()  # every message takes modelled time
        rehearse(bench._parts, parse_axes(["VCC=0V:4V:1V", "I_-15VOUT=0,-1uA", "TEMP=-40,85"], ["VCC"]))
        with pytest.raises(InputError, match=cause):
            rehearse(bench._parts, parse_axes(axes, ["VCC"]))
        assert bench._parts.rig.clock.now() == before
