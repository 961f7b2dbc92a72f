"""The 12-bit port: Tables 14 and 15, and grounded mode."""

from itertools import cycle, product

import pytest

from .driver import GROUNDED, LOAD, NORMAL, VIDEO
from .functional import shows
from .probes import outputs

# Table 14, by SD11 and SD10: the DAC that is loaded, and whether the outputs are then grounded (None: as before).
# Table 15 is the same, but never grounded. SD9 works the overload protection, which test_video.py tries.
TABLE = {0b00: ("VAO2", None), 0b10: ("VAO1", False), 0b01: (None, False), 0b11: (None, True)}
LOW = "1 V"  # above a grounded output, and below any that is not


def truth_table(bench, dut, check, tstm, cases):
    """Each case is a word's first four bits, and the mode in which it arrives."""
    held, data = {"VAO1": 0x55, "VAO2": 0xAA}, cycle([0x10, 0xE0, 0x38, 0xC4, 0x80])
    dut.show(1023)
    for dac, code in held.items():
        dut.send(LOAD[dac], code)
    for function, was_grounded in cases:
        bench.drive("TSTM", 0)
        dut.send(GROUNDED if was_grounded else NORMAL)
        bench.drive("TSTM", tstm)
        code = next(code for code in data if code not in held.values())
        dut.send(function, code)
        dut.settle()
        dac, grounded = TABLE[function >> 2]
        grounded = (was_grounded if grounded is None else grounded) and not tstm
        if dac:
            held[dac] = code
        video, vao1, vao2 = outputs(bench, ["VID0", "VAO1", "VAO2"], "10 mV")
        right = [(video < LOW) == grounded, shows(bench, vao2, held["VAO2"])]
        # The table says that loading VAO1 releases the video outputs, and leaves open whether it releases VAO1.
        unsure = dac == "VAO1" and was_grounded and not tstm
        right.append(vao1 < LOW if grounded else shows(bench, vao1, held["VAO1"]) or (unsure and vao1 < LOW))
        at = {"WORD": f"{function:04b}", "FROM": "grounded" if was_grounded else "normal", "TSTM": tstm}
        check("serial_errors", right.count(False), at=at)
    bench.drive("TSTM", 0)
    dut.start()


@pytest.mark.parametrize("tstm", [0, 1], ids=["table14", "table15"])
def test_every_word_from_power_on(bench, dut, check, tstm):
    bench.power_cycle()
    truth_table(bench, dut, check, tstm, product(range(16), [True, False]))


@pytest.mark.production
def test_each_row_of_the_tables(bench, dut, check):
    rows = [(0b0000, True), (0b1000, True), (0b1100, False), (0b0100, True), (0b1110, False), (0b0110, True)]
    truth_table(bench, dut, check, 0, rows)
    truth_table(bench, dut, check, 1, [(0b0000, True), (0b1000, False), (0b1110, False)])


@pytest.mark.production
def test_word_waits_for_sen(bench, dut, check):
    dut.set("VAO2", 0x20)
    bench.drive("SEN", 0)
    dut.shift(f"{LOAD['VAO2']:04b}{0xD0:08b}")
    for sen, code in ((0, 0x20), (1, 0xD0)):
        bench.drive("SEN", sen)
        dut.settle()
        check("serial_errors", int(not shows(bench, bench.voltage("VAO2", within="10 mV"), code)), at={"SEN": sen})


@pytest.mark.production
def test_grounded_mode(bench, dut, check):
    """An open relay also reads as grounded; the accuracy tests go through the same ones."""
    dut.show(1023)
    dut.send(GROUNDED)
    dut.settle()
    *video, vao1 = bench.voltages([*VIDEO, "VAO1"], within="5 mV")
    check("grounded_errors", sum(level > LOW for level in [*video, vao1]))
    check("video_grounded", max(video))
    check("sdac_grounded", vao1)
