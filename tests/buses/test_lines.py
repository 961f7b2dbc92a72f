"""Lines that change direction, and requests that are refused."""

import pytest

from hil import InputError, SpiTarget
from hil.errors import InterlockError

WIRING = """
SCK = { line = "ftdi.AD4" }
IO = { line = "ftdi.AD1" }
CS = { line = "ftdi.AD3", idle = 1 }
MISO = { line = "ftdi.AD5", input = true, pull_down = true }
HIGH = { line = "ftdi.AD6", input = true }
SCL = { line = "ftdi.AC0", translator = "VDD" }
SDA = { line = "ftdi.AC1", translator = "VDD", input = true }
"""
OUTPUTS = 0b1_0001_1010


@pytest.fixture
def board(wire):
    return wire(WIRING)


def test_a_command_and_its_answer_on_one_pin(board):
    bench, frames = board.bench, []
    target = board.fit(
        SpiTarget(board.chip, "SCK", "IO", None, "CS", lambda _: 0xB4, supply="VDD", ended=frames.append)
    )
    writer = bench.spi("SCK", "IO", None, None)
    bench.drive("CS", 0)
    writer.exchange([0x81])
    bench.direction("IO", "in")
    target._miso = "IO"  # as the chip would, after its command
    board.changed()
    assert bench.spi("SCK", None, "IO", None).exchange([0]) == b"\xb4"
    for ask in (lambda: bench.drive("IO", 1), lambda: writer.exchange([0])):
        with pytest.raises(InputError, match='IO has the direction "in"'):
            ask()
    bench.drive("CS", 1)
    bench.direction("IO", "out")
    assert (frames, bench.level("IO")) == ([[0x81, 0xB4]], False)


@pytest.mark.parametrize("troubled", [False, True])
def test_the_end_of_a_test_turns_lines_back_without_a_fight(board, troubled):
    """The chip drives IO while it is selected and has power."""
    bench, circuit, fights = board.bench, board.world.circuit, []
    board.fit(SpiTarget(board.chip, "SCK", None, "IO", "CS", lambda _: 0xFF, supply="VDD"))
    bench.direction("IO", "in")
    bench.drive("CS", 0)
    bench.direction("MISO", "out", 1)
    assert (bench.level("IO"), circuit.volts["MISO"]) == (True, pytest.approx(3.3))
    circuit.listeners.append(lambda: fights.append(abs(board.chip.i("IO")) > 1e-3))
    board.life.end_test(troubled)
    assert board.usb.engine._outputs == OUTPUTS
    assert fights
    assert not any(fights)
    with pytest.raises(InputError, match="MISO is an output of the chip"):
        bench.drive("MISO", 1)


def test_a_turned_line_is_let_go_before_the_supply_falls(board):
    circuit, fed = board.world.circuit, []
    board.bench.direction("MISO", "out", 1)
    circuit.listeners.append(lambda: fed.append(circuit.volts["MISO"] > 3 > circuit.volts["VDD"]))
    board.bench.power_off()
    assert fed
    assert not any(fed)


@pytest.mark.parametrize(
    ("ask", "kind", "cause"),
    [
        (("HIGH", "out"), InterlockError, "below its VIH of 4"),
        (("SCL", "in"), InputError, "translator of SCL passes one direction only"),
        (("SDA", "out"), InputError, "translator of SDA passes one direction only"),
        (("IO", "input"), InputError, '"in" or "out"'),
        (("IO", "in", 1), InputError, 'only the direction "out" takes a level'),
        (("MISO", "out", 2), InputError, "0 or 1"),
    ],
)
def test_a_turn_that_is_refused(board, ask, kind, cause):
    with pytest.raises(kind, match=cause):
        board.bench.direction(*ask)
    board.bench.pattern([{"SCK": 0, "SCL": 0}])
    assert board.usb.engine._outputs == OUTPUTS


@pytest.mark.parametrize(
    "ask",
    [
        lambda bench: bench.pattern([{"IO": 1}], "1 ms"),
        lambda bench: bench.three_wire("SCK", "IO", "CS", 8, "1 kHz").write(0xFF),
        lambda bench: bench.pulses("IO", 1, "1 s", "1 s", lead="1 s"),
        lambda bench: bench.parallel(["IO"], "SCK").write([1, 2]),
    ],
)
def test_a_refused_request_leaves_no_level_behind(board, ask):
    with pytest.raises(InputError):
        ask(board.bench)
    board.bench.drive("SCK", 0)
    assert [board.bench.level(pin) for pin in ("IO", "CS")] == [False, True]
