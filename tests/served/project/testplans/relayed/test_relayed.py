"""As the manual asks, the plan checks the effect of its switch and of the scope's relays."""

from hil import BenchError

LIVE = 1.0  # volts
AGREEMENT = 0.1  # volts between the scope and the DMM


def ballast(bench, on):
    bench.switch("ballast", on)
    if (bench.voltage("BALLAST").value > LIVE) != on:
        raise BenchError("the ballast's switch is stuck")


def trace(bench, pin, level):
    seen = bench.capture({pin: ("-0.5 V", "3 V")}, "1 ms", points=500)[pin].mean()
    if abs(seen.value - level.value) > AGREEMENT:
        raise BenchError(f"the scope is not on {pin} alone")
    return seen


def test_outputs(bench, check):
    ballast(bench, True)
    check("ballasted", bench.voltage("OUT"))
    ballast(bench, False)
    out, ref = bench.voltage("OUT"), bench.voltage("REF")
    check("out", out)
    check("ref", ref)
    check("out_trace", trace(bench, "OUT", out))
    check("ref_trace", trace(bench, "REF", ref))
