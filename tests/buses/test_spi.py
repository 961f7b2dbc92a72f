"""SPI against the ready-made targets, sigrok-cli and pyftdi's controller."""

from itertools import pairwise

import pytest
from pyftdi.spi import SpiController

from hil import InputError, Register, SpiRegisterTarget, SpiTarget

PINS = ("SCK", "MOSI", "MISO", "CS")


def wiring(clock, mosi, miso, select, more=""):
    return f"""
SCK = {{ line = "ftdi.{clock}" }}
MOSI = {{ line = "ftdi.{mosi}" }}
MISO = {{ line = "ftdi.{miso}", input = true }}
CS = {{ line = "ftdi.{select}", idle = 1 }}
{more}"""


SHIFTER = wiring("AD0", "AD1", "AD2", "AD3")
WIRINGS = {
    "shifter": SHIFTER,
    "AD0 free": wiring("AC1", "AD4", "AC7", "AD6"),
    "AD0 taken": wiring("AD5", "AC0", "AD1", "AC3", 'IO = { line = "ftdi.AD0" }'),
}


def scripted(board, replies, **options):
    """A target that sends these words in each frame. Returns the frames that it gets."""
    frames = []

    def reply(words):
        return replies[len(words) % len(replies)]

    board.fit(SpiTarget(board.chip, *PINS, reply, supply="VDD", ended=frames.append, **options))
    return frames


@pytest.mark.parametrize("pins", WIRINGS)
@pytest.mark.parametrize("mode", range(4))
@pytest.mark.parametrize(
    ("bits", "order", "seed", "sent", "replies"),
    [(8, "msb", 0, [0x9F, 0x01, 0x6A], [0xC2, 0x35, 0x81]), (13, "lsb", 1, [0x1A2B, 0x0C01], [0x1003, 0x0AD6])],
)
def test_sigrok_decodes_both_directions(wire, pins, mode, bits, order, seed, sent, replies):
    board, options = wire(WIRINGS[pins], seed), {"mode": mode, "bits": bits, "lsb_first": order == "lsb"}
    frames = scripted(board, replies, fastest=1e6, **options)
    port = board.bench.spi(*PINS, **options)
    assert port.on_shifter == (pins == "shifter")
    assert port.exchange(sent) == (bytes(replies) if bits == 8 else replies)
    assert (frames, board.world.stresses()) == ([sent], [])
    decoder = f"spi:clk=SCK:mosi=MOSI:miso=MISO:cs=CS:cpol={mode // 2}:cpha={mode % 2}:wordsize={bits}"
    lines = board.decode(f"{decoder}:bitorder={order}-first", "spi=mosi-data:miso-data")
    assert [int(line, 16) for line in lines] == [word for pair in zip(replies, sent, strict=True) for word in pair]
    (began, _), (ended, _) = board.edges("CS")
    assert sum(began <= time <= ended for time, _ in board.edges("SCK")) == 2 * bits * len(sent)
    assert board.edges("IO") == []


@pytest.mark.parametrize("pins", WIRINGS)
@pytest.mark.parametrize(("rate", "bits", "mode"), [("30 MHz", 1, 1), ("30 MHz", 70, 2), ("100 Hz", 9, 3)])
def test_the_ends_of_rate_and_length(wire, pins, rate, bits, mode):
    board, top = wire(WIRINGS[pins]), 1 << bits - 1
    port = board.bench.spi(*PINS, mode, rate, bits)
    frames = scripted(board, [top | 1], mode=mode, bits=bits, fastest=port.hertz)
    assert (port.exchange([top]), frames, board.world.stresses()) == ([top | 1], [[top]], [])


@pytest.mark.parametrize("pins", WIRINGS)
def test_the_wrong_mode_or_too_fast_a_clock_shows(wire, pins):
    board = wire(WIRINGS[pins])
    scripted(board, [0xC2], mode=1, fastest=100e3)
    assert board.bench.spi(*PINS, mode=0).exchange([0]) == bytes([0xC2 >> 1])
    assert "below its minimum of 5000 ns" in board.world.stresses()[0]


def test_1024_conversions_take_half_a_second_at_most(wire):
    board, codes = wire(SHIFTER, seed=1), iter(range(1024))
    board.fit(SpiTarget(board.chip, *PINS, lambda words: 0 if words else next(codes), supply="VDD", bits=16))
    began = board.world.clock.now()
    assert board.bench.spi(*PINS, bits=16).exchange_many([[0]] * 1024) == [[code] for code in range(1024)]
    assert board.world.clock.now() - began <= 0.5  # modelled


@pytest.mark.parametrize("pins", WIRINGS)
@pytest.mark.parametrize("gap", [5e-6, 2e-3, 0.05])
def test_the_gap_between_transfers(wire, pins, gap):
    board = wire(WIRINGS[pins])
    scripted(board, [1, 2])
    assert board.bench.spi(*PINS).exchange_many([[0], [], [0, 0]], gap) == [b"\x01", b"", b"\x01\x02"]
    highs = [end - start for (start, high), (end, _) in pairwise(board.edges("CS")) if high]
    assert len(highs) == 2
    assert min(highs) >= gap - 1e-12


def test_signals_that_a_chip_lacks(wire):
    board = wire(SHIFTER)
    frames = scripted(board, [0x5A])
    board.bench.drive("MOSI", 1)
    assert board.bench.spi("SCK", None, "MISO", "CS").exchange([0]) == b"\x5a"
    assert board.bench.spi("SCK", "MOSI", None, "CS").exchange([7]) == b""
    board.bench.drive("CS", 0)
    assert board.bench.spi("SCK", "MOSI", "MISO", None).exchange([8]) == b"\x5a"
    board.bench.drive("CS", 1)
    assert frames == [[0xFF], [7], [8]]


def test_a_select_that_idles_low_still_starts_a_frame(wire):
    board = wire(SHIFTER.replace(", idle = 1", ""))
    frames = scripted(board, [0x5A], mode=3)
    assert (board.bench.spi(*PINS, mode=3).exchange([7]), frames) == (b"\x5a", [[7]])


def test_a_register_map(wire):
    board, table = wire(SHIFTER), {0x0F: Register(0x33, writable=0), 0x10: Register(), 0x11: Register(0x1234, size=2)}
    target, port = board.fit(SpiRegisterTarget(board.chip, *PINS, table, supply="VDD")), board.bench.spi(*PINS)
    port.exchange(b"\x0f\x01\x02\x03")  # the last is half a register
    assert target.values == {0x0F: 0x33, 0x10: 2, 0x11: 0x1234}
    assert port.exchange(b"\x8f\0\0\0\0")[1:] == b"\x33\x02\x12\x34"
    board.bench.power_cycle()
    assert port.exchange(b"\x90\0")[1] == 0


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda chip: SpiTarget(chip, "MISO", None, None, "CS", supply="VDD"), "'MISO' among the model's inputs"),
        (lambda chip: SpiRegisterTarget(chip, *PINS, {1: 5}, supply="VDD"), "0x01 must be a hil.Register"),
        (lambda chip: SpiRegisterTarget(chip, *PINS, {1: Register(256)}, supply="VDD"), "cannot hold 256"),
    ],
)
def test_a_mistake_in_a_model_is_named(wire, make, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        make(wire(SHIFTER).chip)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda bench: bench.spi(*PINS, mode=4), "0, 1, 2 or 3"),
        (lambda bench: bench.spi(*PINS, bits=0), "from 1 up"),
        (lambda bench: bench.spi(*PINS, rate="31 MHz"), "cannot clock"),
        (lambda bench: bench.spi("SCK", "SCK", "MISO", "CS"), "a pin of its own"),
        (lambda bench: bench.spi("SCK", "MISO", "MOSI", "CS"), "MISO is an output of the chip"),
        (lambda bench: bench.spi("SCK", None, "MOSI", "CS"), "the adapter drives MOSI"),
        (lambda bench: bench.spi(*PINS).exchange(3), "a list of words, not 3"),
        (lambda bench: bench.spi(*PINS).exchange_many([[1], [256]]), "256 does not fit"),
        (lambda bench: bench.spi(*PINS).exchange_many([[1]], "-1 us"), "negative"),
    ],
)
def test_bad_input_sends_nothing(wire, ask, cause):
    board = wire(SHIFTER)
    with pytest.raises(InputError, match=cause):
        ask(board.bench)
    assert board.edges("SCK") == []


@pytest.mark.parametrize("mode", range(4))
def test_pyftdi_controller(wire, mode):
    board, controller = wire(SHIFTER), SpiController()
    frames = scripted(board, [0xC2, 0x35, 0x81], mode=mode)
    controller.configure(board.usb.device())
    port = controller.get_port(0, 1e6, mode)
    port.exchange(b"\0", 1)  # pyftdi first brings the clock to its idle level with select already low
    assert port.exchange(b"\x9f\x01\x6a", duplex=True) == b"\xc2\x35\x81"
    assert frames[-1] == [0x9F, 0x01, 0x6A]
    assert port.exchange(b"\x9f", 2) == b"\x35\x81"
