"""PyMeasure's and QCoDeS's own drivers against `hil sim`. The expected readings follow from Ohm's law."""

import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack, closing
from importlib import import_module
from itertools import count

import numpy as np
import pytest

FILES = {
    "testplans/resistors/chip.toml": 'name = "resistors"\npins = { "TOP TAP LOAD WAVE" = { min = -20, max = 20 } }',
    "testplans/resistors/model.py": "import hil\n\n\nclass Model(hil.ChipModel):\n    pass\n",
    "testplans/resistors/test_none.py": "",
    "fixtures/resistors.toml": """
parts = [
  { kind = "resistor", between = ["TOP", "TAP"], value = "30 ohm", tolerance = "0 %" },
  { kind = "resistor", between = ["TAP", "GND"], value = "10 ohm", tolerance = "0 %" },
  { kind = "resistor", between = ["LOAD", "GND"], value = "1 kohm", tolerance = "0 %" },
]
power = [{ pin = "TOP", source = "supply.2", voltage = "8 V", limit = "0.5 A" }]

[routes]
dmm = { TAP = "wired" }
smu = { LOAD = "wired" }
"generator.1" = { WAVE = "wired" }
"scope.1" = { WAVE = "wired" }
""",
}
BENCHES = [
    {"dmm": "34461A", "supply": "E36312A", "smu": "2450", "scope": "DSOX3024A", "generator": "33500B"},
    {"dmm": "DMM6500", "supply": "DP832", "smu": "2400", "scope": "DS1000Z"},
    {"dmm": "34465A"},
]
pytestmark = pytest.mark.filterwarnings("ignore:It is not known whether this device:FutureWarning")
NAMES = (f"client{number}" for number in count())


@pytest.fixture(scope="module")
def stations(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clients")
    for name, text in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    with ExitStack() as stack:
        servers = {}
        for index, models in enumerate(BENCHES):
            like, served = folder / f"like{index}.toml", folder / f"served{index}.toml"
            like.write_text("".join(f'[{r}]\nmodel = "{model}"\nresource = "{r}"\n' for r, model in models.items()))
            command = [sys.executable, "-m", "hil", "sim", "resistors", "--like", like, "--station-out", served]
            servers[served] = stack.enter_context(subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL))
            stack.callback(servers[served].kill)
        for served, server in servers.items():
            while not served.exists():
                assert server.poll() is None
                time.sleep(0.05)
        yield [tomllib.loads(served.read_text()) for served in servers]


class Clients(ExitStack):
    """Each is reset when it connects, and must leave no error behind."""

    def __init__(self, station):
        super().__init__()
        self.station = station

    def _checked(self, client):
        def check():
            assert int(client.ask("SYST:ERR?").split(",")[0]) == 0

        self.callback(check)
        client.write("*RST")
        return client

    def _address(self, role):
        address = self.station[role]["resource"]
        assert "::127.0.0.1::" in address
        return address

    def pymeasure(self, role, maker, name):
        kind = getattr(import_module(f"pymeasure.instruments.{maker}"), name)
        client = kind(self._address(role), visa_library="@py", read_termination="\n", write_termination="\n")
        client.adapter.connection.timeout = 20_000
        self.enter_context(closing(client.adapter))
        return self._checked(client)

    def qcodes(self, role, maker, name):
        kind = getattr(import_module(f"qcodes.instrument_drivers.{maker}"), name)
        client = kind(next(NAMES), self._address(role), visalib="@py", terminator="\n", timeout=20)
        return self._checked(self.enter_context(closing(client)))


@pytest.fixture
def on(stations):
    """The clients of the bench that has this model."""
    with ExitStack() as stack:
        yield lambda model: stack.enter_context(
            Clients(next(s for s, models in zip(stations, BENCHES, strict=True) if model in models.values()))
        )


def settle(client):
    client.ask("*OPC?")
    time.sleep(0.25)


def e36312a(bench, volts, amps=0.5):
    supply = bench.pymeasure("supply", "keysight", "KeysightE36312A")
    supply.ch_2.voltage_setpoint, supply.ch_2.current_limit, supply.ch_2.output_enabled = volts, amps, True
    settle(supply)
    return supply


def dp832(bench, volts, amps=0.5):
    supply = bench.qcodes("supply", "rigol", "RigolDP832")
    supply.ch2.set_voltage(volts)
    supply.ch2.set_current(amps)
    supply.ch2.state("on")
    settle(supply)
    return supply


def test_pymeasure_e36312a(on):
    supply = e36312a(on("E36312A"), 8)
    channel = supply.ch_2
    assert (channel.voltage, channel.current) == pytest.approx((8, 0.2), abs=0.005)
    assert (channel.output_enabled, supply.ch_1.output_enabled, channel.voltage_setpoint) == (True, False, 8)
    channel.current_limit = 0.1
    settle(supply)
    assert (channel.voltage, channel.current) == pytest.approx((4, 0.1), abs=0.005)


def test_qcodes_dp832(on):
    supply = dp832(on("DP832"), 8)
    channel = supply.ch2
    assert (channel.voltage(), channel.power()) == pytest.approx((8, 1.6), abs=0.04)
    assert (channel.current(), channel.mode()) == (pytest.approx(0.2, abs=0.005), "ConstantVoltage")
    channel.set_current(0.1)
    settle(supply)
    assert (channel.current(), channel.mode()) == (pytest.approx(0.1, abs=0.015), "ConstantCurrent")
    channel.ovp_value(3)
    channel.ovp_state("on")
    settle(supply)
    assert (channel.voltage(), supply.ch1.voltage()) == pytest.approx((0, 0), abs=0.02)


@pytest.mark.parametrize("model", ["34461A", "34465A"])
def test_qcodes_truevolt(on, model):
    e36312a(bench := on(model), 8)
    dmm = bench.qcodes("dmm", "Keysight", f"Keysight{model}")
    dmm.NPLC(0.2)
    dmm.range(10)
    assert dmm.resolution() == pytest.approx({"34461A": 1e-4, "34465A": 7e-6}[model])
    assert dmm.volt() == pytest.approx(2, abs=0.002)
    dmm.trigger.source("BUS")
    dmm.sample.count(4)
    dmm.init_measurement()
    dmm.trigger.force()
    assert list(dmm.fetch()) == pytest.approx([2] * 4, abs=0.002)
    dmm.trigger.source("IMM")
    dmm.range(1)
    assert (dmm.volt(), dmm.curr()) == (np.inf, pytest.approx(0, abs=1e-6))


def test_pymeasure_dmm6500(on):
    dp832(bench := on("DMM6500"), 8)
    dmm = bench.pymeasure("dmm", "keithley", "KeithleyDMM6500")
    dmm.measure_voltage(10)
    dmm.voltage_nplc = 0.1
    assert (dmm.mode, dmm.voltage_range, dmm.voltage) == ("voltage", 10, pytest.approx(2, abs=0.007))
    dmm.voltage_range = 1
    assert dmm.voltage == 9.9e37
    dmm.auto_range()
    assert dmm.voltage == pytest.approx(2, abs=0.007)


def test_qcodes_dmm6500(on):
    dp832(bench := on("DMM6500"), 6)
    dmm = bench.qcodes("dmm", "Keithley", "Keithley6500")
    dmm.mode("dc voltage")
    dmm.nplc(1)
    dmm.range(10)
    assert (dmm.amplitude(), dmm.range(), dmm.nplc()) == (pytest.approx(1.5, abs=0.007), 10, 1)


def test_pymeasure_2450(on):
    smu = on("2450").pymeasure("smu", "keithley", "Keithley2450")
    smu.reset()
    smu.apply_voltage(compliance_current=0.01)
    smu.measure_current()
    smu.source_voltage = -5
    smu.enable_source()
    assert smu.current == pytest.approx(-0.005, rel=1e-3)
    smu.apply_current(compliance_voltage=3)
    smu.measure_voltage()
    smu.source_current = 0.002
    assert smu.voltage == pytest.approx(2, rel=1e-3)
    smu.source_current = 0.004
    assert smu.voltage == pytest.approx(3, rel=1e-3)


def test_qcodes_2450(on):
    smu = on("2450").qcodes("smu", "Keithley", "Keithley2450")
    smu.source.function("voltage")
    smu.sense.function("current")
    smu.source.range(20)
    smu.source.limit(0.01)
    smu.source.voltage(5)
    smu.output_enabled(True)
    assert (smu.sense.current(), smu.source.limit_tripped()) == (pytest.approx(0.005, rel=1e-3), False)
    smu.source.limit(0.002)
    assert (smu.sense.current(), smu.source.limit_tripped()) == (pytest.approx(0.002, rel=1e-3), True)


def test_pymeasure_2400(on):
    smu = on("2400").pymeasure("smu", "keithley", "Keithley2400")
    smu.reset_data_format()
    smu.source_mode, smu.compliance_current, smu.source_voltage, smu.source_enabled = "voltage", 0.01, 5, True
    assert smu.current == pytest.approx(0.005, rel=1e-3)
    smu.compliance_current = 0.002
    assert smu.voltage == pytest.approx(2, rel=2e-3)
    smu.source_mode, smu.compliance_voltage, smu.source_current = "current", 10, -0.003
    assert smu.voltage == pytest.approx(-3, rel=2e-3)


def test_qcodes_2400(on):
    smu = on("2400").qcodes("smu", "Keithley", "Keithley2400")
    smu.mode("VOLT")
    smu.compliancei(0.01)
    smu.rangev(20)
    smu.volt(5)
    smu.output(True)
    assert (smu.curr(), smu.resistance()) == pytest.approx((0.005, 1000), rel=1e-3)


def assert_square(times, volts, high):
    """1 kHz, from 0 V, high for half of the time."""
    above = volts > high / 2
    rises = times[1:][above[1:] & ~above[:-1]]
    assert np.diff(rises) == pytest.approx([1e-3] * max(len(rises) - 1, 2), rel=0.02)
    assert (np.median(volts[~above]), np.median(volts[above])) == pytest.approx((0, high), abs=0.2)
    assert above.mean() == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(("load", "high"), [(50, 4), ("INF", 2)])
def test_pymeasure_33500_and_infiniivision(on, load, high):
    generator = (bench := on("DSOX3024A")).pymeasure("generator", "agilent", "Agilent33500")
    generator.output_load = load
    generator.shape, generator.frequency, generator.voltage_high, generator.voltage_low = "SQU", 1000, 2, 0
    generator.output = True
    assert (generator.amplitude, generator.offset) == pytest.approx((2, 1))
    scope = bench.pymeasure("scope", "keysight", "KeysightDSOX1102G")
    scope.ch1.probe_attenuation, scope.ch1.scale, scope.ch1.offset, scope.timebase_scale = 10, 1, 2, 5e-4
    scope.digitize("channel1")
    volts, preamble = scope.download_data("channel1", 1000)
    assert_square(np.arange(preamble["points"]) * preamble["xincrement"], volts, high)


def test_qcodes_33522b_and_ds1000z(on):
    generator = (bench := on("DS1000Z")).qcodes("generator", "Keysight", "Keysight33522B")
    channel = generator.ch1
    channel.function_type("SQU")
    channel.frequency(1000)
    channel.amplitude_unit("VPP")
    channel.amplitude(1.5)
    channel.offset(0.75)
    channel.output("ON")
    assert (channel.output(), generator.ch2.output()) == ("ON", "OFF")
    scope = bench.qcodes("scope", "rigol", "RigolDS1074Z")
    scope.write(":TIM:SCAL 5e-4;:CHAN1:OFFS -1")
    scope.channels.ch1.vertical_scale(1)
    scope.trigger_edge_source("ch1")
    scope.trigger_level(1.5)
    times, volts = scope.time_axis(), scope.channels.ch1.trace()
    assert_square(times, volts, 3)  # twice what was set, since nothing loads it with 50 ohm
