"""A user's script, written against release 0.1.0. It uses each public Python name, with its arguments by name.

Run it in a copy of this folder. Do not edit it to suit a later version.
"""

import numpy as np

import hil
import hil.plugin
from hil import Bench, BenchError, InputError, Linearity, Reading, Waveform, extremes, load_results, load_waveforms
from hil.analysis.linearity import Linearity as SameLinearity
from hil.analysis.linearity import extremes as same_extremes
from hil.errors import BenchError as SameBenchError
from hil.errors import HilError, InterlockError, StoreError


def near(reading, value, band):
    assert abs(float(reading) - value) <= band, (reading, value)


assert (SameLinearity, same_extremes, SameBenchError) == (Linearity, extremes, BenchError)
assert issubclass(InterlockError, InputError) and issubclass(StoreError, HilError)

volts = Reading.of("3 V") + Reading(value=1.0, unit="V", uncertainty=0.01, problem=None, absent=False, confirmed=False)
assert (volts.value, volts.unit, volts.uncertainty, volts.valid, volts.confirmed) == (4, "V", 0.01, True, False)
near((volts / "8 V").percent(), 50, 1e-9)
near(volts.in_units_of(step="0.5 V", unit="LSB"), 8, 1e-9)
assert -volts < abs(volts) * 2 - "1 V"
gone = Reading.missing(unit="V", why="no edge")
assert gone.absent and gone.problem == "no edge" and not (gone + volts).valid

line = Linearity([0, 1, 2, 3], [Reading(v, "V") for v in (0.0, 0.1, 0.25, 0.3)], ideal=lambda code: 0.1 * code)
near(line.lsb, 0.1, 1e-9)
near(line.steps()[1], 0.15, 1e-9)
near(extremes(line.dnl())[1], 0.5, 1e-9)
near(line.inl()[2], 0.5, 1e-9)
near(line.offset_error + line.gain_error, 0, 1e-9)

assert load_results("store", lot="L1", serial="SIM-0004", verdict="fail")["value"]
for capture in load_waveforms("store", plan="tps65632"):
    assert isinstance(capture.waveform, Waveform) and capture.simulated and capture.lot == "L2"
    assert (capture.serial, capture.plan, capture.attempt, capture.point) == ("=µ1", "tps65632", 1, {})
    assert capture.test and capture.uid and capture.waveform.name

with hil.open_bench(
    plan="adm8840", station=None, sim=True, supplies={"VCC": "3 V"}, powered=True, options=[], seed=2, defects=[]
) as bench:
    assert isinstance(bench, Bench) and bench.conditions["VCC"] == 3
    bench.supply(pin="VCC", voltage="3.3 V", limit="90 mA")
    bench.dut.enable()
    bench.load(pin="5VOUT", current="5 mA", toward=0, via="smu")
    bench.wait(time="5 ms")
    near(bench.voltage(pin="5VOUT", within="1 mV", over="20 ms"), 5, 0.1)
    near(bench.current(pin="5VOUT", within="10 uA", over=0), -0.005, 1e-4)
    near(bench.settled(pin="5VOUT", band="5 mV", timeout="1 s"), 5, 0.1)
    near(bench.voltages(pins=["5VOUT", "+15VOUT", "-15VOUT"], within="10 mV")[2], -15, 1)
    bench.release("5VOUT")
    bench.force(pin="DAC1_SD", voltage="3 V", limit="1 mA", may_limit=False, via="smu")
    bench.release("DAC1_SD")
    found = bench.threshold(
        pin="COM_IN",
        start=0,
        stop="3.3 V",
        tripped=lambda: bench.settled("COM_OUT_AC", "0.1 V") < "3 V",
        resolution="0.2 V",
        reset=None,
        limit="1 mA",
    )
    near(found, 1.65, 0.66)
    bench.release("COM_IN")
    bench.switch(name="panel", on=True)
    bench.three_wire(clock="SCLK", data="DATA", select="CS", bits=9, rate="1 MHz").write(word=0x100 | 200, bits=9)
    bench.pattern(steps=[{"DAC1_SD": 0, "DAC2_SD": 0}], hold="1 us")
    bench.drive(pin="SHDN", level=1)
    assert bench.level(pin="SHDN")
    with bench.clock(pin="COM_IN", frequency="10 kHz", duration="100 ms"):
        shot = bench.capture(
            pins={"COM_IN": ("0 V", "4 V"), "COM_OUT": ("-2.5 V", "5.5 V")},
            span="300 us",
            trigger="COM_IN",
            level="1.3 V",
            edge="rising",
            before=0.1,
            stimulus=None,
            points=4000,
            timeout="0.5 s",
        )
    clock, out = shot["COM_IN"], shot["COM_OUT"]
    near(clock.frequency(), 1e4, 100)
    near(clock.duty(), 0.5, 0.02)
    near(clock.low(), 0, 0.2)
    near(clock.at("20 us"), 3.3, 0.2)
    near(clock.crossing(level="1.3 V", edge="falling", after="1 us"), 50e-6, 1e-6)
    for figure in (clock.high(), clock.amplitude(), clock.maximum(), clock.ripple(), clock.centre() * 2):
        near(figure, 3.3, 0.3)
    near(clock.minimum(), 0, 0.2)
    near(clock.between("5 us", "45 us").mean(), 3.3, 0.2)
    assert np.all(np.diff(clock.times()) > 0)
    near(out.rise_time(low=0.1, high=0.9), 1e-6, 1e-6)
    near(out.fall_time(low=0.1, high=0.9), 1e-6, 1e-6)
    near(out.overshoot(), 0, 0.1)
    assert out.slew(edge="rising", low=0.2, high=0.8).unit == "V/s"
    assert out.delay(reference=clock, edge="falling", reference_edge="rising", level=None, reference_level=None).valid
    assert out.between(0, "45 us").settling(band="0.3 V", since=0) < "10 us"
    near(bench.limit(id="vout_5v", side="max"), 5.1, 1e-9)
    near(bench.part(name="panel"), 20e-9, 1e-15)
    bench.plot(name="curve", x_name="code", x=[1.0], y=[found])
    assert bench.prompt(text="Ready?") == "yes"
    try:
        bench.supply("VCC", "5 V")
        raise AssertionError("5 V is beyond the rating")
    except InputError:
        bench.power_cycle(off="10 ms")
    bench.power_off()
    bench.power_on()

bench = hil.open_bench("tps65632", sim=True)
bench.switch("panel")
bench.dut.enable()
bench.pulses(pin="CTRL", count=5, width="10 us", gap="10 us", lead=0)
bench.wait("20 ms")
near(bench.voltage("VNEG"), -5.0, 0.05)
bench.square(pin="VIN", frequency="200 Hz", low="3.2 V", high="3.7 V", duty=0.5, via="generator.1")
bench.close()

with hil.open_bench("max8798", sim=True) as bench:
    bench.dut.unlock()
    port = bench.i2c(scl="SCL", sda="SDA", rate="100 kHz")
    assert port.write(address=0x10, data=()) == 0
    assert len(port.read(address=0x4F, count=1) or port.read(0x4E)) == 1  # the datasheet gives both addresses

with hil.open_bench("ad8385", sim=True) as bench:
    bench.parallel(data=["DB0", "DB1"], clock="CLK").write(words=[1, 2], flags=None)

print("all names work")
