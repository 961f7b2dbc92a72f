"""The video outputs at DC: VDE and VCME, swing, output resistance and overload."""

import pytest

from hil import extremes

from .driver import NORMAL, UNPROTECTED, VIDEO

# Both ends of the specified range, and both sides of a carry into each bit.
CARRIES = [512, 768, 640, 576, 480, 464, 456, 452, 454, 451]
CODES = sorted({450, 800, *CARRIES, *(code - 1 for code in CARRIES)})


def accuracy(bench, dut, check, codes):
    """The Accuracy section's formulas. The references are measured: a supply's error is larger than the limits."""
    dut.start()
    v1, v2, vrh, vrl = bench.voltages(["V1", "V2", "VRH", "VRL"])
    vde, vcme = {pin: [] for pin in VIDEO}, {pin: [] for pin in VIDEO}
    for code in codes:
        dut.show(code, invert=1)
        above = bench.voltages(VIDEO)
        dut.show(code, invert=0)
        for pin, voutn, voutp in zip(VIDEO, above, bench.voltages(VIDEO), strict=True):
            vde[pin].append(((voutn - v2) - (voutp - v1)) / 2 - (1 - code / 1023) * 2 * (vrh - vrl))
            vcme[pin].append(((voutn + voutp) / 2 - (v1 + v2) / 2) / 2)
    for row, errors in (("vde", vde), ("vcme", vcme)):
        for pin in VIDEO:
            check(row, worst(errors[pin]), at={"PIN": pin})
        bench.plot(f"{row}, worst channel", "code", codes, [worst(at) for at in zip(*errors.values(), strict=True)])


def worst(errors):
    return max(extremes(errors), key=lambda error: abs(error.value))


def test_accuracy_at_every_carry(bench, dut, check):
    accuracy(bench, dut, check, CODES)


@pytest.mark.production
def test_accuracy_at_ends_and_major_carry(bench, dut, check):
    accuracy(bench, dut, check, [450, 511, 512, 800])


@pytest.mark.production
@pytest.mark.parametrize(("pin", "invert", "end"), [("V1", 0, "min"), ("V2", 1, "max")], ids=["low", "high"])
def test_swing(bench, dut, check, pin, invert, end):
    """With the reference at the end of its range, code 0 asks for the rail itself or more."""
    name = pin.lower()
    dut.start()
    bench.switch(f"{name}_apart")
    bench.force(pin, bench.conditions["VRL"])
    check(f"{name}_current", bench.current(pin))
    bench.force(pin, bench.limit(f"{name}_range", end))
    dut.show(0, invert)
    rail = bench.voltage("AVCC", within="5 mV") if invert else 0.0
    for output, level in zip(VIDEO, bench.voltages(VIDEO, within="5 mV"), strict=True):
        check("swing", abs(level - rail), at={"PIN": output})


@pytest.mark.production
def test_output_resistance_and_overload(bench, dut, check):
    dut.start()
    dut.show(1023)
    unloaded = bench.voltage("VID0")
    bench.load("VID0", "10 mA")
    if not check("video_resistance", (unloaded - bench.voltage("VID0")) / -bench.current("VID0", within="20 uA")):
        return  # the SMU does not reach the pin
    # SD9 enables the protection, and so does TSTM whatever SD9 says.
    for function, tstm in ((NORMAL, 0), (UNPROTECTED, 1)):
        bench.drive("TSTM", tstm)
        dut.send(function)
        bench.force("VID0", bench.conditions["VRL"] - 4, "160 mA", may_limit=True)
        amps = -bench.current("VID0")
        bench.release("VID0")
        check("overload_current", amps, at={"TSTM": tstm})
        check("video_current", amps, at={"TSTM": tstm})
    dut.start()
