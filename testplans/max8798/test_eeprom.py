"""The EEPROM and the VCOM trim. Each test programs once, and the trim comes last so that its code stays."""

from contextlib import contextmanager

import pytest

from hil import Reading

pytestmark = pytest.mark.option("eeprom")
RAMP = [round(15.0 + 0.05 * step, 2) for step in range(27)]  # volts on GON


@contextmanager
def counted(dut, check):
    """Record the wear however the test ends."""
    dut.unlock()
    try:
        yield
    finally:
        check("eeprom_writes", dut.writes)


def finished(dut, check):
    polls = dut.poll()
    if polls is not None:
        check("eeprom_polls", polls)
    return polls is not None


def recalled(bench, dut, code):
    """Another code goes into the DAC first, so that only the EEPROM can bring this one back."""
    dut.write(code ^ 0x7F)
    bench.power_cycle()
    dut.unlock()
    return dut.holds(code)


@pytest.mark.production
def test_program_threshold_and_refusals(bench, dut, check):
    """GON rises until a command is taken. A refused one costs no cycle, whereas halving the range would cost many."""
    code = 0x55
    with counted(dut, check):
        bench.supply("GON", bench.limit("gon", "min"))
        taken = dut.store(code)
        check("eeprom_refusal_errors", int(taken), at={"REASON": "low_gon"})
        if taken:
            dut.poll()
            return
        for volts in RAMP:
            bench.supply("GON", volts)
            if taken := dut.store(code):
                break
        done = taken and finished(dut, check)
        half = (RAMP[1] - RAMP[0]) / 2
        check("eeprom_threshold", bench.voltage("GON", within="5 mV") - Reading(half, "V", half))
        bench.supply("GON", RAMP[-1])
        check("eeprom_refusal_errors", int(dut.program()), at={"REASON": "no_new_data"})
        check("eeprom_recall_errors", int(not (dut.poll() is not None and done and recalled(bench, dut, code))))


def test_other_bits(bench, dut, check):
    """The inverse of the code above, at the lowest GON that is allowed."""
    code = 0x2A
    bench.supply("GON", bench.limit("gon_program", "min"))
    with counted(dut, check):
        check(
            "eeprom_recall_errors", int(not (dut.store(code) and finished(dut, check) and recalled(bench, dut, code)))
        )


@pytest.mark.production
def test_trim(bench, dut, check):
    def error(code):
        if code not in errors:
            dut.write(code)
            errors[code] = bench.voltage("VCOM", within="0.5 mV") - target
        return errors[code]

    target, errors, below = bench.limit("trim_vcom", "typ"), {}, 0
    window = bench.limit("vcom_step", "typ") * (bench.limit("set_dnl", "max").value + 1) / 2
    with counted(dut, check):
        for bit in reversed(range(7)):  # VCOM rises with the code
            if error(below | 1 << bit) <= 0:
                below |= 1 << bit
        code = min((below, min(below + 1, 127)), key=lambda one: abs(error(one)))
        missed = abs(error(code)) > window
        check("trim_errors", int(missed), at={"STEP": "trimmed"})
        if missed:
            return
        check("trim_code", code)
        check(
            "eeprom_recall_errors", int(not (dut.store(code) and finished(dut, check) and recalled(bench, dut, code)))
        )
        vcom = bench.voltage("VCOM", within="0.5 mV")
        check("trim_vcom", vcom)
        check("trim_errors", int(abs(vcom - target) > window), at={"STEP": "recalled"})
