"""I2C against the ready-made target, sigrok-cli and pyftdi's controller. Times are the I2C specification's."""

import re
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import pytest
from pyftdi.i2c import I2cController, I2cNackError

from hil import BenchError, I2cTarget, InputError, NotAcknowledged, Register

SDA = 'SDA = { line = "ftdi.AD1", sense = "ftdi.AD2", pull_up = "2.2 kohm" }\n'
WIRING = SDA + 'SCL = { line = "ftdi.AD0", pull_up = "2.2 kohm" }'
TABLE = {0x00: Register(0x1234, size=2), 0x01: Register(0x56), 0x02: Register(0x80, writable=0x0F)}
TABLE |= {0x0F: Register(0xA5, writable=0)}


def sensor(board, table=TABLE, address=0x48, **options):
    return board.fit(I2cTarget(board.chip, "SCL", "SDA", address, table, supply="VDD", **options))


class AtFall:
    """Does something on the `count`th falling edge of SCL."""

    def __init__(self, action):
        self.action, self.count = action, 0

    def edge(self, pin, high):
        if pin == "SCL" and not high:
            self.count -= 1
            if self.count == 0:
                self.action()
        return True

    def update(self):
        return False

    observe = update


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("rate", "stretch"), [(100e3, 0), (400e3, 0), (500e3, 0), (70, 0), (100e3, 2e-3)])
def test_sigrok_decodes_a_register_read(wire, seed, rate, stretch):
    board = wire(WIRING, seed)
    sensor(board, fast=rate > 100e3, stretch=stretch)
    assert board.bench.i2c("SCL", "SDA", rate, 2 * stretch).exchange(0x48, [0], 3) == b"\x12\x34\x56"
    assert not board.world.stresses()
    rows = "i2c=start:repeat-start:stop:ack:nack:address-read:address-write:data-read:data-write:warnings"
    assert [line for line in board.decode("i2c:scl=SCL:sda=SDA", rows) if line not in ("Read", "Write")] == [
        *("Start", "Address write: 48", "ACK", "Data write: 00", "ACK", "Start repeat", "Address read: 48", "ACK"),
        *("Data read: 12", "ACK", "Data read: 34", "ACK", "Data read: 56", "NACK", "Stop"),
    ]
    rises = [time for time, high in board.edges("SCL") if high]
    assert len(rises) == 6 * 9 + 2  # and one each for the repeated START and for STOP
    assert min(b - a for a, b in pairwise(rises)) >= 1 / rate


@pytest.mark.parametrize("seed", [0, 1])
def test_standard_mode_times(wire, seed):
    board = wire(WIRING, seed)
    sensor(board)
    board.bench.i2c("SCL", "SDA", "100 kHz").read_register(0x48, 0, 2)
    spans = [(high, end - start) for (start, high), (end, _) in pairwise(board.edges("SCL"))]
    assert min(seconds for high, seconds in spans if high) >= 4.0e-6
    assert min(seconds for high, seconds in spans if not high) >= 4.7e-6 - 1e-12


def test_a_standard_mode_target_complains_of_fast_mode(wire):
    board = wire(WIRING)
    sensor(board, fast=False)
    board.bench.i2c("SCL", "SDA", "400 kHz").write(0x48)
    assert "SCL low time was 1300 ns, below its minimum of 4700 ns" in board.world.stresses()


@pytest.mark.parametrize("scl", ['pull_up = "2.2 kohm"', 'pull_up = "2.2 kohm", translator = "VDD"', "idle = 1"])
def test_a_stretching_target_does_not_read_as_blank(wire, scl):
    """It leaves SDA high while it fetches its data."""
    board = wire(SDA + f'SCL = {{ line = "ftdi.AD0", {scl} }}')
    sensor(board, {0: Register(0x80123456, size=4)}, stretch=5e-3)
    with pytest.raises(BenchError, match=r"SCL is held low during a transfer.*give bench\.i2c a stretch time"):
        board.bench.i2c("SCL", "SDA").read(0x48, 4)


@pytest.mark.parametrize("scl", ["idle = 1", "idle = 1, pull_down = true", 'idle = 1, translator = "VDD"'])
def test_a_clock_with_no_pull_up_works_but_cannot_wait(wire, scl):
    board = wire(SDA + f'SCL = {{ line = "ftdi.AD0", {scl} }}')
    sensor(board)
    assert board.bench.i2c("SCL", "SDA").read_register(0x48, 0x0F) == 0xA5
    assert not board.world.stresses()
    with pytest.raises(InputError, match=r"made_up\.toml: SCL needs a pull_up"):
        board.bench.i2c("SCL", "SDA", stretch="1 ms")


def test_a_driven_clock_that_hides_a_stretch_is_a_stress(wire):
    board = wire(SDA + 'SCL = { line = "ftdi.AD0", idle = 1, pull_down = true }')
    sensor(board, stretch=5e-3)
    board.bench.i2c("SCL", "SDA").read(0x48)
    assert "SCL is driven high while the part stretches it; it needs a pull_up" in board.world.stresses()


CLOCKS = 5 * 9 + 2  # of an address, two bytes, a repeated START, an address, one byte and STOP


def test_a_stretch_of_any_one_clock_is_seen(wire):
    board = wire(WIRING)
    target, port = sensor(board), board.bench.i2c("SCL", "SDA")
    trap = board.fit(AtFall(lambda: target.hold_clock(600e-6)))  # longer than a gap in USB
    for trap.count in range(1, CLOCKS + 1):
        with pytest.raises(BenchError, match="SCL is held low during a transfer"):
            port.exchange(0x48, [1, 0x3C], 1)
        board.bench.wait("1 ms")
        port.recover()
    trap.count = CLOCKS + 1
    assert port.exchange(0x48, [1, 0x3C], 1)[0] & 0xF0 == 0x80


def test_a_stretch_of_any_one_clock_is_waited_for(wire):
    board = wire(WIRING)
    target, port = sensor(board), board.bench.i2c("SCL", "SDA", stretch="5 ms")
    trap = board.fit(AtFall(lambda: target.hold_clock(2e-3)))
    for clock in range(1, CLOCKS + 1):
        trap.count = clock
        assert (port.exchange(0x48, [1, clock], 1), target.values[1]) == (b"\x80", clock)
    assert not board.world.stresses()


@pytest.mark.parametrize("seed", [0, 1])
def test_a_short_stretch_is_an_error_or_harmless(wire, seed):
    board = wire(WIRING, seed)
    target, port, good = sensor(board), board.bench.i2c("SCL", "SDA"), 0
    for step in range(1, 25):
        target.stretch = step * 0.5e-6
        board.world.stresses()
        with suppress(BenchError):
            assert port.read_register(0x48, 0, 2) == 0x1234
            assert not board.world.stresses()
            good += 1
        target.stretch = 0
        port.recover()
    assert 9 <= good < 24  # up to 4.5 us, it ends within the low time


def test_a_stretch_beyond_its_time_is_an_error(wire):
    board = wire(WIRING)
    sensor(board, stretch=0.05)
    began = board.world.clock.now()
    with pytest.raises(BenchError, match="within the stretch time of 10 ms"):
        board.bench.i2c("SCL", "SDA", stretch="10 ms").write(0x48, [1])
    assert 0.01 < board.world.clock.now() - began < 0.025  # modelled


@pytest.mark.parametrize("stretch", [0, "1 ms"])
@pytest.mark.parametrize("pin", ["SCL", "SDA"])
def test_a_stuck_bus_acknowledges_nothing_and_gets_no_clock(wire, pin, stretch):
    board = wire(WIRING)
    sensor(board)
    port = board.bench.i2c("SCL", "SDA", stretch=stretch)
    board.short(pin)
    before = board.edges("SCL")
    assert (port.write(0x48, [0, 0]), port.read(0x48)) == (0, None)
    for ask in (port.scan, lambda: port.exchange(0x48, [0], 1)):
        with pytest.raises(BenchError, match=f"{pin} is held low before a START"):
            ask()
    assert board.edges("SCL") == before
    with pytest.raises(BenchError, match=f"{pin} is (still )?held low"):
        port.recover()


def test_sda_that_sticks_at_any_clock_is_no_acknowledge_and_no_data(wire):
    board = wire(WIRING)
    sensor(board)
    port = board.bench.i2c("SCL", "SDA", "400 kHz")
    trap = board.fit(AtFall(lambda: board.world.circuit.link("short", "SDA", "GND", 1.0)))
    for clock in range(1, 2 * 9 + 2):
        for ask, nothing in ((lambda: port.write(0x48, [0]), 0), (lambda: port.read(0x48), None)):
            trap.count = clock
            assert ask() == nothing
            board.short("SDA", False)
            port.recover()


def test_recovery_of_a_target_that_was_left_in_a_read(wire):
    board = wire(WIRING)
    sensor(board)
    steps = [{"SDA": 0}, {"SCL": 0}]
    for bit in f"{0x48:07b}11":  # read, and the acknowledge
        steps += [{"SDA": int(bit)}, {"SCL": 1}, {"SCL": 0}]
    board.bench.pattern(steps, "2 us")
    port = board.bench.i2c("SCL", "SDA")
    assert port.write(0x48) == 0
    assert port.recover() == 3  # to the first 1 of 0x12
    assert port.read_register(0x48, 0x0F) == 0xA5
    assert port.recover() == 0
    assert not board.world.stresses()


def test_registers(wire):
    board = wire(WIRING)
    heard = []
    table = TABLE | {0x03: Register(written=heard.append), 0x04: Register(read=lambda: 0xFF38, size=2)}
    target, port = sensor(board, table), board.bench.i2c("SCL", "SDA", "400 kHz")
    assert port.read_register(0x48, 4, 2, signed=True) == -200
    assert port.read_register(0x48, 0, 2, order="little") == 0x3412
    port.write_register(0x48, 0, -2, 2, signed=True)
    port.write_register(0x48, 0x0F, 0)
    assert port.write(0x48, b"\x02\x7f\x09") == 4
    assert (target.values, heard) == ({0: 0xFFFE, 1: 0x56, 2: 0x8F, 3: 9, 4: 0, 0x0F: 0xA5}, [9])
    board.bench.power_cycle()
    assert port.read(0x48, 4) == b"\x12\x34\x56\x80"
    assert not board.world.stresses()


def test_what_is_refused_is_named_and_sent_once(wire):
    board = wire(WIRING)
    sensor(board)
    port = board.bench.i2c("SCL", "SDA", "400 kHz")
    with pytest.raises(NotAcknowledged, match="at 0x49 did not acknowledge its address"):
        port.exchange(0x49, count=1)
    with pytest.raises(NotAcknowledged, match=r"data byte 1 of 2 \(0x77\)"):
        port.write_register(0x48, 0x77, 1)
    assert port.write(0x48, [2, 0, 7, 8]) == 3
    lines = board.decode("i2c:scl=SCL:sda=SDA", "i2c=data-write:nack:stop")
    assert [line.removeprefix("Data write: ") for line in lines] == [
        *("NACK", "Stop", "77", "NACK", "Stop", "02", "00", "07", "NACK", "Stop")
    ]


def test_a_refusal_fails_the_part(wire, hil):
    plan = wire(WIRING).plan
    (plan / "test_id.py").write_text(
        'def test_id(bench, check):\n    check("errors", bench.i2c("SCL", "SDA").read_register(0x48, 0))\n'
    )
    done = hil("run", plan, "--sim")
    assert (done.returncode, "did not acknowledge" in done.stdout) == (1, True)


def test_the_model_in_the_manual(wire):
    page = (Path(__file__).parents[2] / "docs" / "buses.md").read_text(encoding="utf-8")
    board = wire(WIRING, model=re.findall(r"```python\n(.*?)```", page, re.DOTALL)[-1])
    assert board.bench.i2c("SCL", "SDA").exchange(0x48, [0], 3) == bytes([25, 0, 0x60])
    board.bench.power_cycle()
    assert board.bench.i2c("SCL", "SDA").read_register(0x48, 0x0F) == 0xA5
    board.bench.power_off()
    assert not board.world.stresses()


def test_a_busy_target_refuses_its_address(wire):
    board = wire(WIRING)
    target, port = sensor(board), board.bench.i2c("SCL", "SDA")
    for target.busy, taken in ((True, 0), (False, 1)):
        assert port.write(0x48) == taken


def test_scan(wire):
    board = wire(WIRING)
    for address in (0x08, 0x48, 0x77):
        sensor(board, address=address)
    assert board.bench.i2c("SCL", "SDA", "400 kHz").scan() == [0x08, 0x48, 0x77]


def test_a_read_longer_than_the_reply_fifo(wire):
    board = wire(WIRING)
    sensor(board, {0x100 + index: Register(index) for index in range(256)}, pointer_bytes=2)
    assert board.bench.i2c("SCL", "SDA", "400 kHz").exchange(0x48, b"\x01\x00", 256) == bytes(
        range(256)
    )  # 2,304 replies


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda port: port.exchange(0x90), "144 does not fit in 7 bits"),
        (lambda port: port.exchange(0x48, 15, 1), "bytes or a list of bytes, not 15"),
        (lambda port: port.exchange(0x48, [1, 256]), "256 does not fit in 8 bits"),
        (lambda port: port.exchange(0x48, [1.5]), "not a whole number"),
        (lambda port: port.exchange(0x48, [1], -1), "from 0 up"),
        (lambda port: port.read_register(0x48, 0x100), "256 does not fit in 8 bits"),
        (lambda port: port.read_register(0x48, 0, 0), "from 1 up"),
        (lambda port: port.read_register(0x48, 0, order="msb"), '"big" or "little"'),
        (lambda port: port.write_register(0x48, 0, 128, signed=True), "8 bits with a sign"),
    ],
)
def test_bad_input_sends_nothing(wire, ask, cause):
    board = wire(WIRING)
    before = board.edges("SDA")
    with pytest.raises(InputError, match=cause):
        ask(board.bench.i2c("SCL", "SDA"))
    assert board.edges("SDA") == before


def test_pyftdi_controller(wire):
    board = wire(WIRING)
    target, controller = sensor(board, TABLE | {0x20 + n: Register(n) for n in range(100)}), I2cController()
    controller.configure(board.usb.device(), frequency=100e3)
    controller.get_port(0x48).write_to(1, b"\x99")
    assert controller.get_port(0x48).read_from(0, 3) == b"\x12\x34\x99"
    assert controller.get_port(0x48).read_from(0x20, 100) == bytes(range(100))
    assert target.values[1] == 0x99
    with pytest.raises(I2cNackError):
        controller.get_port(0x49).read(1)
