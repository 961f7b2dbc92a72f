"""The level shifters: function, levels, edges, delay and skew."""

from dataclasses import replace
from itertools import combinations, product

import pytest

from hil import extremes

from .driver import SHIFTERS
from .probes import LOGIC, LOGIC_LEVEL, outputs, prove_load

INPUTS = list(dict.fromkeys(SHIFTERS.values()))
ENBX = ["ENBX1", "ENBX2", "ENBX3", "ENBX4"]
EDGES = ["rising", "falling"]


@pytest.mark.parametrize("bit", [pytest.param(0, marks=pytest.mark.production), 1, 2, 3])
def test_function_and_levels(bench, check, bit):
    """Each input takes one bit of its place in the list and then the opposite, so every two of them differ once."""
    avcc, polarity, readings = bench.conditions["AVCC"], {}, {0: [], 1: []}
    for flip in (0, 1):
        inputs = {pin: index >> bit & 1 ^ flip for index, pin in enumerate(INPUTS)}
        bench.pattern([inputs])
        found = dict(zip(SHIFTERS, outputs(bench, list(SHIFTERS), "10 mV"), strict=True))
        high = {pin: 1 - inputs[source] for pin, source in SHIFTERS.items()}
        for pin in ("CLX", "CLY"):  # either polarity, as long as it stays and the other output is its opposite
            follows = polarity.setdefault(pin, (found[pin] > avcc / 2) != high[pin])
            high[pin] ^= follows
            high[f"{pin}N"] = 1 - high[pin]
        check("shifter_errors", sum(abs(found[pin] - avcc * high[pin]) > 0.1 * avcc for pin in SHIFTERS))
        for pin, level in high.items():
            readings[level].append(found[pin])
    check("shifter_voh", min(readings[1]))
    check("shifter_vol", max(readings[0]))
    for pin, follows in polarity.items():
        check("shifter_polarity", 1 if follows else -1, at={"PIN": pin})


def shots(bench, group, pins):
    """The input and the output of each pin, for each direction of the input."""
    found = {}
    for pin, edge in product(pins, EDGES):
        source = SHIFTERS[pin]
        shot = bench.capture(
            {source: LOGIC, pin: (0, bench.conditions["AVCC"])},
            7 * bench.limit(f"edge_{group}", "max"),
            trigger=source,
            level=LOGIC_LEVEL,
            edge=edge,
            before=0.2,
            stimulus=lambda source=source, edge=edge: bench.drive(source, edge == "rising"),
        )
        found[pin, edge] = shot[source], shot[pin]
    return found


def edges_and_delays(check, group, found):
    for (pin, edge), (cause, output) in found.items():
        rises, at = output.samples[-1] > output.samples[0], {"PIN": pin, "INPUT": edge}
        check(f"edge_{group}", output.rise_time() if rises else output.fall_time(), at=at)
        check(f"delay_{group}", output.delay(cause, "either", edge), at=at)


def skew(check, row, found, pairs):
    """Every delay is taken through the same two channels, so the scope's own response drops out of a difference."""
    delays = {key: replace(out, bandwidth=None).delay(cause, "either", key[1]) for key, (cause, out) in found.items()}
    for edge in EDGES:
        check(row, extremes(abs(delays[a, edge] - delays[b, edge]) for a, b in pairs)[1], at={"INPUT": edge})


@pytest.mark.production
def test_x_timing(bench, check):
    found = shots(bench, "x", ["DX", "CLX", "CLXN", *ENBX])
    edges_and_delays(check, "x", found)
    skew(check, "skew_enbx", found, list(combinations(ENBX, 2)))
    skew(check, "skew_dx_enbx", found, [("DX", pin) for pin in ENBX])
    skew(check, "skew_dx_clx", found, [("DX", "CLX"), ("DX", "CLXN")])


@pytest.mark.production
def test_y_timing(bench, check):
    pins = ["DY", "CLY", "CLYN"]
    found = shots(bench, "y", pins)
    edges_and_delays(check, "y", found)
    skew(check, "skew_y", found, list(combinations(pins, 2)))


@pytest.mark.production
def test_direction_timing(bench, check):
    edges_and_delays(check, "dir", shots(bench, "dir", ["DIRX", "DIRY"]))


@pytest.mark.production
def test_nrg_timing(bench, check):
    edges_and_delays(check, "nrg", shots(bench, "nrg", ["NRG"]))


@pytest.mark.production
def test_nrg_timing_into_300_pf(bench, check):
    bench.switch("nrg_load")
    found = shots(bench, "nrg_300", ["NRG"])
    prove_load(bench, "NRG", "NRG_LOAD")  # afterwards, because the DMM is a load too
    edges_and_delays(check, "nrg_300", found)
