"""The FT232H's traps: each is shown in the simulated adapter, and then handled. Commands are from AN_108."""

from itertools import pairwise
from random import Random

import pytest
from pyftdi.ftdi import Ftdi

from hil.errors import BenchError, InputError
from hil.ftdi.adapter import Adapter, explain, find_device
from hil.ftdi.buses import clock_burst, pulse_train
from hil.ftdi.program import Program
from hil.sim.clock import VirtualClock
from hil.sim.mpsse import Engine
from hil.sim.remote import remote_device
from hil.sim.usb import SimulatedFT232H
from hil.spec.clock import WallClock

UART = (0b10101, 0b10101)  # AD0, AD2 and AD4, driven high


class Probe:
    """A logic analyser on the pins."""

    def __init__(self, time):
        self.time, self.changes, self.state = time, [], None

    def set(self, driven, high):
        if (driven, high) != self.state:
            self.state = (driven, high)
            self.changes.append((self.time.now(), driven, high))

    def get(self):
        return self.state[1]

    def clock(self, period, duty):
        self.period = period

    def finish(self):
        pass

    def gaps(self, bit):
        edges = [b[0] for a, b in pairwise(self.changes) if (a[2] ^ b[2]) >> bit & 1]
        return [b - a for a, b in pairwise(edges)]


@pytest.fixture(params=[50e-9, 650e-9])
def chip(request):
    clock = VirtualClock()
    return SimulatedFT232H(Engine(clock, Probe(clock), Random(0), request.param))


@pytest.fixture
def probe(chip):
    return chip.engine.pins


@pytest.fixture
def adapter(chip):
    adapter = Adapter("ftdi", "here", chip.device, chip.clock)
    adapter.outputs = 0b100010
    adapter.open()
    return adapter


def test_open_and_close_pass_through_uart_mode(adapter, probe):
    assert probe.changes[0][1:] == UART
    assert probe.state == (0b100010, 0)
    adapter.close()
    assert probe.state == UART


def test_a_run_opens_and_closes_the_adapter_only_with_the_power_off(run, served):
    seen = []
    for index in range(40):
        served.inject("ftdi", "none", "control", after=index, then=lambda: seen.append(served.outputs_on()))
    assert run() == 0
    assert 5 < len(seen) < 40
    assert not any(seen)
    assert served.ports["ftdi"].heard[-1] == "control"


def test_open_drain_lines_are_never_driven_high(chip, probe):
    adapter = Adapter("ftdi", "here", chip.device, chip.clock)
    adapter.outputs = adapter.open_drain = 0b10
    adapter.open()
    adapter.run(adapter.pins({1: 0}) + adapter.pins({1: 1}))
    assert [(driven & 2, high & 2) for _, driven, high in probe.changes][-2:] == [(2, 0), (0, 0)]
    assert not any(high & 2 for _, _, high in probe.changes)


def test_packets_have_gaps_so_a_pulse_train_is_kept_to_one(adapter, probe):
    adapter.run(b"".join(adapter.pins({5: step % 2}) for step in range(201)))  # 603 bytes
    assert sum(120e-6 <= gap <= 501e-6 for gap in probe.gaps(5)) == 1
    adapter.run(pulse_train(adapter, 41, 8e-6, 8e-6)[0])
    assert probe.gaps(1) == pytest.approx([8e-6] * 81, abs=0.2e-6)
    with pytest.raises(InputError, match="one USB packet"):
        pulse_train(adapter, 2100, 8e-6, 8e-6)


def test_hold_is_kept_however_short_a_set_command_is(adapter, probe):
    adapter.run(adapter.pins({5: 1}, 2e-6) + adapter.pins({5: 0}))
    assert probe.gaps(5)[0] >= 2e-6 * (1 - 1e-6)


def test_reply_does_not_wait_for_the_latency_timer(chip, adapter):
    began = chip.clock.now()
    adapter.read()
    assert chip.clock.now() - began < 1e-3  # modelled time
    adapter.close()
    plain = Ftdi()
    plain.open_mpsse_from_device(chip.device())
    began = chip.clock.now()
    plain.write_data(b"\x81")
    assert len(plain.read_data_bytes(1)) == 1
    assert chip.clock.now() - began >= 16e-3


def test_bad_command_gets_fa_and_an_engine_that_gives_none_is_refused(chip, adapter):
    assert adapter.run(b"\xab", 2) == b"\xfa\xab"
    chip.engine.receive = lambda data: None
    with pytest.raises(BenchError, match="MPSSE engine does not answer"):
        adapter.open()
    assert not adapter.usable


@pytest.mark.parametrize(
    ("hertz", "commands", "actual"),
    [(30e6, "8a8d860000", 30e6), (1e6, "8a8d861d00", 1e6), (7e6, "8a8d860400", 6e6), (100, "8b8d865fea", 100)],
)
def test_clock_is_base_over_twice_one_plus_divisor(adapter, hertz, commands, actual):
    assert adapter.rate(hertz) == (bytes.fromhex(commands), actual)


@pytest.mark.parametrize("hertz", [0, -1, 91.5, 30.1e6, float("nan")])
def test_clock_out_of_range_is_refused(adapter, hertz):
    with pytest.raises(InputError, match=r"91\.6 Hz to 30 MHz"):
        adapter.rate(hertz)


def test_write_returns_before_the_pins_move_but_run_does_not(adapter, probe):
    adapter.start(adapter.pins({5: 1}))
    assert probe.state[1] == 0
    adapter.run(adapter.pins({1: 1}))
    assert probe.state[1] == 0b100010


def test_long_clock_blocks_what_follows_without_a_timeout(chip, adapter, probe):
    adapter.outputs |= 1
    adapter.run(adapter.unsent())
    began = chip.clock.now()
    adapter.start(*clock_burst(adapter, 10e3, 50.0))
    chip.clock.sleep(1.0)
    assert probe.period == pytest.approx(100e-6)
    adapter.run(adapter.pins({5: 1}))
    assert probe.changes[-1][0] - began == pytest.approx(50.0, abs=0.01)
    with pytest.raises(InputError, match="use a generator"):
        clock_burst(adapter, 10e3, 53.0)  # 524,288 clocks last 52.4 s


def test_a_full_reply_fifo_stops_the_engine_so_a_program_reads_as_it_goes(chip, adapter):
    program = Program(adapter)
    program.set({5: 1})
    for _ in range(3000):
        program.sample(5)
    assert program.run() == [1] * 3000
    with pytest.raises(BenchError, match="timed out"):
        adapter.run(b"\x81" * 3000, 3000)
    assert len(chip.engine.replies) == 1024


def test_a_stopped_engine_goes_on_when_its_replies_are_read(adapter):
    assert adapter.run(b"\x20\x4b\x04", 1100) == bytes(1100)  # one command that reads 0x44b + 1 bytes


def test_a_program_may_outlast_the_write_timeout(chip, adapter):
    began, program = chip.clock.now(), Program(adapter)
    program.rate(1e3)
    program.shift([0] * 8 * 1600)
    program.run()
    assert chip.clock.now() - began == pytest.approx(12.8, rel=0.01)
    with pytest.raises(BenchError, match="timed out"):
        adapter.run(b"\x11\x3f\x06" + bytes(1600), 0, 12.8)  # the same in one piece


@pytest.mark.parametrize("name", ["FT2232H", "FT4232H"])
def test_a_relative_with_no_open_drain_is_refused_before_a_pin_moves(chip, probe, name):
    other, before = SimulatedFT232H(chip.engine, name), list(probe.changes)
    with pytest.raises(BenchError, match=f"it is an {name}, not an FT232H"):
        Adapter("ftdi", "here", other.device, chip.clock).open()
    assert probe.changes == before
    plain = Ftdi()
    plain.open_mpsse_from_device(other.device())
    plain.write_data(b"\x9e\x87")
    assert plain.read_data_bytes(2) == b"\xfa\x9e"


def test_another_interface_in_the_url_is_refused(chip, monkeypatch):
    monkeypatch.setattr(Ftdi, "get_identifiers", lambda url: (None, int(url[-1])))  # the real one searches USB
    with pytest.raises(BenchError, match="names interface 2"):
        Adapter("ftdi", "here", lambda: find_device("ftdi://ftdi:232h/2"), chip.clock).open()


def test_an_abort_cuts_no_command_of_a_long_program(chip, adapter, probe):
    program, write = Program(adapter), chip.write
    program.set({5: 1}, 20e-6)

    def first_only(data, timeout):
        write(data, timeout)
        interrupt_next(chip, "write")

    chip.write = first_only
    with pytest.raises(KeyboardInterrupt):
        program.run()
    adapter.run(adapter.pins({5: 0, 1: 1}))
    assert probe.state == (0b100010, 0b10)


def interrupt_next(chip, name):
    def once(*_):
        delattr(chip, name)
        raise KeyboardInterrupt

    setattr(chip, name, once)


def test_reply_abandoned_by_an_abort_is_not_the_next_one(chip, adapter):
    interrupt_next(chip, "read")
    with pytest.raises(KeyboardInterrupt):
        adapter.run(adapter.pins({5: 1}))
    assert adapter.usable
    assert adapter.run(adapter.pins({5: 0, 1: 1}) + b"\x81", 1) == b"\x02"


def test_levels_that_an_abort_kept_back_are_sent_later(adapter, probe):
    adapter.run(adapter.pins({5: 1}))
    assert not adapter.unsent()
    adapter.pins({5: 0})
    adapter.run(adapter.unsent())
    assert probe.state[1] == 0


def test_nothing_follows_a_program_that_may_be_cut_in_a_command(chip, adapter):
    interrupt_next(chip, "write")
    with pytest.raises(KeyboardInterrupt):
        adapter.run(adapter.pins({5: 1}) * 200)
    with pytest.raises(BenchError, match="link was lost"):
        adapter.read()


def remote(served):
    address = served.ports["ftdi"].address
    return Adapter("ftdi", address, lambda: remote_device(address), WallClock())


@pytest.mark.parametrize(
    ("kind", "cause"), [("unplugged", "not plugged in"), ("busy", "another program"), ("denied", "udev rule")]
)
def test_adapter_that_cannot_be_opened(served, kind, cause):
    served.inject("ftdi", kind)
    with pytest.raises(BenchError, match=rf"ftdi \(FT232H at sim://.*cannot open it: .*{cause}"):
        remote(served).open()


def test_no_langid_means_no_permission():
    assert "permission" in explain(ValueError("The device has no langid"))


def test_one_owner_at_a_time(served):
    first, second = remote(served), remote(served)
    first.open()
    with pytest.raises(BenchError, match="another program"):
        second.open()
    first.close()
    second.open()
    assert second.usable
    second.close()


def test_adapter_that_is_unplugged_and_put_back(served):
    adapter = remote(served)
    adapter.open()
    served.inject("ftdi", "unplugged")
    with pytest.raises(BenchError, match="not plugged in"):
        adapter.read()
    assert not adapter.usable
    served.mend()
    adapter.open()
    assert adapter.read() == 0x7FDF  # pulled up, but for AC7 and the fixture's pull-down on AD5
    adapter.close()


def test_unplugging_in_a_run_is_a_bench_error(run, served):
    served.inject("ftdi", "unplugged", "write 802020")
    assert run() == 3
    assert (run.unit.verdict, served.outputs_on()) == ("error", [])
    assert "not plugged in" in run.unit.reason
