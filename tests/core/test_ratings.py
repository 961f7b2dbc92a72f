"""Ratings of current, power and duration, on the example regulator."""

from contextlib import ExitStack

import pytest

import hil
from hil.errors import InputError, InterlockError

OUT = 'OUT = { min = "-0.3 V", max = "6 V"'
PEAK = 'current = "50 mA", peak = "150 mA", duration = "5 s"'


@pytest.fixture
def rated(project):
    """Opens the bench, with these further ratings on OUT."""
    with ExitStack() as stack:

        def start(ratings):
            project.edit("chip.toml", OUT, f"{OUT}, {ratings}")
            bench = stack.enter_context(hil.open_bench(project.plan, sim=True))
            bench.drive("EN", 1)
            return bench

        yield start


def outputs_on(bench):
    return bench._parts.rig.backend.world.outputs_on()


@pytest.mark.parametrize("ratings", ['current = "150 mA"', PEAK])
def test_more_current_than_the_rating_is_refused(rated, ratings):
    bench = rated(ratings)
    for ask in (lambda: bench.load("OUT", "151 mA"), lambda: bench.force("OUT", "3 V", "151 mA")):
        with pytest.raises(InterlockError, match="151 mA could flow in OUT, above its rating of 150 mA"):
            ask()
    assert outputs_on(bench) == ["supply.1"]
    bench.load("OUT", "150 mA")
    assert bench.current("OUT").value == pytest.approx(-0.15, rel=0.01)


def test_the_sources_together_stay_within_the_power(project):
    """The supply's 5 V and 200 mA are 1 W."""
    project.edit("chip.toml", "[pins]", 'power = "1.1 W"\n[pins]')
    with hil.open_bench(project.plan, sim=True) as bench:
        bench.force("OUT", "4 V", "25 mA")
        with pytest.raises(InterlockError, match=r"allow 1\.12 W, above the rating of 1\.1 W"):
            bench.force("OUT", "4 V", "30 mA")
    project.edit("chip.toml", "1.1 W", "0.9 W")
    with (
        pytest.raises(InterlockError, match=r"regulator\.toml: refused: .* 1 W"),
        hil.open_bench(project.plan, sim=True),
    ):
        pass


@pytest.mark.parametrize(
    "go_on",
    [
        lambda bench: bench.wait("2 s"),
        lambda bench: bench.voltage("OUT", over="2 s"),
        lambda bench: bench.prompt("Ready?"),
        lambda bench: [bench.voltage("OUT", within="0.2 mV") for _ in range(1000)],
    ],
)
def test_a_peak_ends_within_its_duration(rated, go_on):
    bench = rated(PEAK)
    clock = bench._parts.rig.clock
    began = clock.now()
    bench.load("OUT", "100 mA")
    bench.wait("3 s")
    bench.load("OUT", "120 mA")
    with pytest.raises(InterlockError, match="OUT could stay overloaded for longer than its rating of 5 s"):
        go_on(bench)
    assert clock.now() - began < 5 and outputs_on(bench) == []


def test_the_time_starts_anew_after_a_rest(rated):
    bench = rated(PEAK)
    for load in ("100 mA", "50 mA", "50 mA", "100 mA"):
        bench.load("OUT", load)
        bench.wait("3 s")
    assert bench.voltage("OUT") > "3 V"


@pytest.mark.parametrize(
    "short", [lambda b: b.force("OUT", "0 V", "0.3 A", may_limit=True), lambda b: b.switch("short")]
)
def test_a_short_ends_within_its_duration(project, rated, short):
    project.edit("fixture", "[routes]", '[switches]\nshort = { by = 205, joins = [["OUT", "GND"]] }\n[routes]')
    bench = rated('duration = "10 s"')
    bench.wait("20 s")
    short(bench)
    bench.wait("8 s")
    with pytest.raises(InterlockError, match="rating of 10 s"):
        bench.wait("2 s")
    assert outputs_on(bench) == []


def test_a_duration_that_the_bench_cannot_keep_is_not_begun(rated):
    with pytest.raises(InterlockError, match="100 ms, too short a time to keep"):
        rated('duration = "100 ms"').force("OUT", "0 V")


def test_no_hand_is_waited_for_during_an_overload(project, rated):
    project.edit("fixture", "OUT = 101, IN = 102, EN = 103", 'OUT = "hand"')
    bench = rated(PEAK)
    bench.load("OUT", "100 mA")
    with pytest.raises(InterlockError, match="could stay overloaded"):
        bench.voltage("OUT")
    assert outputs_on(bench) == []


def test_no_resistor_is_fitted_that_would_overload_a_pin(project, rated):
    project.edit("fixture", "OUT = 101, IN = 102, EN = 103", 'OUT = "hand"')
    project.edit("fixture", "OUT = 203, ", "")
    with pytest.raises(InterlockError, match="a resistor would overload OUT"):
        rated(PEAK).load("OUT", "100 mA")


@pytest.mark.parametrize(
    ("ratings", "cause"),
    [('peak = "1 A"', r"pins\.OUT\.peak: it needs a duration"), ('current = "1 V"', r"pins\.OUT\.current")],
)
def test_a_mistake_in_a_rating_is_named(rated, ratings, cause):
    with pytest.raises(InputError, match=rf"chip\.toml, key {cause}"):
        rated(ratings)
