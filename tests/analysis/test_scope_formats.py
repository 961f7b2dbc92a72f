"""Exports whose units, time axis or encoding need more than a heading. The trace is 0 to 2 V at 10 kHz."""

import json
import math

import numpy as np
import pytest
from pytest import approx

from hil.analysis.scope_file import pick_channel, read_scope_file
from hil.errors import InputError

COUNT = np.arange(400)
VOLTS = np.clip(np.minimum((COUNT % 100 - 10) / 5, (70 - COUNT % 100) / 10), 0, 2)  # it rises faster than it falls


def table(head, *columns, delimiter=","):
    return head + "\n" + "".join(delimiter.join(f"{x:.9g}" for x in row) + "\n" for row in zip(*columns, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(content, interval=None):
        (tmp_path / "trace").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_scope_file(tmp_path / "trace", interval, read.notes.append)

    read.notes = []
    return read


@pytest.mark.parametrize(
    ("head", "time", "volts"),
    [
        ("TIME (MS),CH1 (MV)", 1e-3, 1e3),
        ("TIME [US],CH1 [V]", 1, 1),
        ("TIME_NS,CH1_MV", 1e3, 1e3),
        ("TIME,CH1\nMILLISECONDS,MILLIVOLTS", 1e-3, 1e3),
        ("time (µs),ch1 (mv)", 1, 1e3),
        ("Time（ms）,CH1（mV）", 1e-3, 1e3),
        ("Time (ms),CH1 (mV)\n---,---", 1e-3, 1e3),
        ("Time (ms),CH1 (mV)\n# probe moved", 1e-3, 1e3),
        ("Time,5V", 1e-6, 1),
        ("#timebase=50000000(ps),#voltbase=500000(uV)", 1e-6, 1e3),
        ("#timebase=50000000(ns)\n,#voltbase=500000(mv/100)\n#size=400", 1e-6, 1),
        ("Timebase: 50 (us),Scale: 500 (mV)", 1e-6, 1),
        ("Vertical scale,500 (mV)", 1e-6, 1),
        ("Horizontal Units,ms", 1e-3, 1),
        ("Unit:(mV)\nTime,CH1", 1e-6, 1e3),
    ],
)
def test_the_units_are_the_columns_own(read, head, time, volts):
    (wave,) = read(table(head, COUNT * time, VOLTS * volts))
    assert (wave.interval, wave.unit, wave.samples) == (approx(1e-6), "V", approx(VOLTS))


def test_values_that_fit_the_screen_in_neither_unit_are_refused(read):
    with pytest.raises(InputError, match="V or mV"):
        read(table("#timebase=50000000(ps),#voltbase=100000(uV)", COUNT * 1e-6, VOLTS))


@pytest.mark.parametrize(
    "setting",
    [
        "Time interval\t\t :,1.00uS",
        "SAMPLING INTERVAL,0.001 MS",
        "Sample interval (us),1",
        "Sample interval,1,us",
        "dt = 1e-6",
        "Sample rate,1MSa/s",
        "Sampling rate: 1000 kS/s",
    ],
)
def test_the_interval_may_be_a_setting(read, setting):
    (wave,) = read(table(setting + "\n\nindex,CH1_Voltage(mV)", COUNT, VOLTS * 1e3))
    assert (wave.interval, wave.samples) == (approx(1e-6), approx(VOLTS))


@pytest.mark.parametrize("heading", ["X(CH2)", "Y (Channel 2)", "CH2_Voltage(V)", "Probe CH2"])
def test_a_channel_is_found_inside_a_longer_heading(read, heading):
    wave = pick_channel(read(table(f"Time,CH1,{heading}", COUNT * 1e-6, 0 * VOLTS, VOLTS)), "CH2")
    assert (wave.unit, wave.high().value) == ("V", approx(2))


def test_a_time_that_falls_is_trusted_unless_the_rows_are_numbered(read):
    (numbered,) = read(table("#,Time(ms),CH1(V)", COUNT, 0.2 - COUNT * 1e-3, VOLTS))
    (reversed_,) = read(table("Time(ms),CH1(V)", COUNT[::-1] * 1e-3, VOLTS[::-1]))
    for wave in (numbered, reversed_):
        assert (wave.rise_time().value, wave.fall_time().value) == (approx(8e-6), approx(16e-6))
    assert "counts down" in read.notes[0] and "backwards" in read.notes[1]


@pytest.mark.parametrize("head", ["time\tV(out)", "Time (s)\tCH1 (V)", ""])
def test_a_variable_step_is_resampled(read, head):
    times = np.concatenate(([0, 4e-4], 1e-3 + np.geomspace(1e-7, 3e-3, 200)))
    (wave,) = read(table(head, times, 5 * -np.expm1(-np.maximum(times - 1e-3, 0) / 1e-4), delimiter="\t"))
    assert (wave.low().value, wave.high().value) == (approx(0, abs=0.01), approx(5, abs=0.01))
    assert wave.rise_time().value == approx(1e-4 * math.log(9), rel=0.01)
    assert "time step varies" in read.notes[0]


def test_spice_traces_keep_their_names_and_a_glitch_its_height(read):
    times, volts = [0, 1e-3, 1.001e-3, 1.002e-3, 5e-3], [0, 0, 3, 0, 0]
    node, branch = read(table("time\tV(a)\tI(R1)", times, volts, volts, delimiter="\t"))
    assert (node.name, node.unit, branch.name, branch.unit) == ("V(a)", "V", "I(R1)", "A")
    assert node.maximum().value == approx(3)
    with pytest.raises(InputError, match="row 4: the peak is too brief"):
        read(table("time\tV(a)", [0, 1.1e-3, 1.1001e-3, 1.1002e-3, 7], volts, delimiter="\t"))


def test_a_rate_that_changes_a_little_is_not_averaged(read):
    times = np.concatenate((COUNT[:200] * 1e-6, 2e-4 + COUNT[:200] * 1.4e-6))
    (wave,) = read(table("Time,CH1", times, np.clip((times - 1.9e-4) / 2e-5, 0, 1)))
    assert wave.crossing().value == approx(2e-4, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("Time,CH1", *(column[COUNT % 6 > 2] for column in (COUNT * 1e-6, VOLTS))), "rows missing"),
        (table("Time (ms),CH1 (mV)\nn/a,0", COUNT, VOLTS), "above row 3: 'n/a' is not a number"),
        (table("Time (ms),CH1 (mV)\n,0", COUNT, VOLTS), "above row 3: the time is missing"),
        ("Time,CH1\n" + "".join(f"{n} us,{n % 7} mV\n" for n in COUNT), "the cells hold units"),
        ("Time,CH1\n" + "".join(f"{n} us,{n % 7}\n" for n in COUNT), "the cells hold units"),
        (table("Freq.\tV(out)", COUNT + 1.5, VOLTS, delimiter="\t"), "not time"),
    ],
    ids=lambda text: text[-20:],
)
def test_doubtful_text_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def isf(form=">i1", gain=1, zero=0, name="Ch2", extra=""):
    """20 mV a code of 8 bits, with -1 V at the code `zero`."""
    codes = (np.round(VOLTS * 50 - 50) * gain + zero).astype(form)
    kind = {"i": "RI", "u": "RP", "f": "FP"}[form[1]]
    preamble = (
        f":WFMPRE:BYT_NR {codes.itemsize};ENCDG BINARY;BN_FMT {kind};"
        f'BYT_OR {"LSB" if form[0] == "<" else "MSB"};WFID "{name}, DC coupling; 400 points";NR_PT 400;PT_FMT Y;'
        f'XUNIT "s";XINCR 1.0E-6;XZERO -5.0E-5;PT_OFF 50;YUNIT "V";YMULT {0.02 / gain:.6E};YOFF {zero};YZERO 1.0;'
    )
    return f"{preamble}{extra}:CURVE #4{codes.nbytes:04}".encode() + codes.tobytes()


def in_ascii():
    codes = ",".join(f"{code:.0f}" for code in VOLTS * 50 - 50)
    return isf().partition(b"#4")[0].replace(b"BINARY", b"ASCII") + codes.encode() + b"\n"


def abbreviated():
    data = isf()
    for long, short in {"WFMPRE": 4, "BYT_NR": 5, "XINCR": 3, "YMULT": 3, "YZERO": 3, "CURVE": 4}.items():
        data = data.replace(long.encode(), long[:short].encode())
    return data


@pytest.mark.parametrize(
    "data",
    [isf(), isf(">i2", 256), isf("<i2", 256, 512), isf(">u1", zero=128), isf(">f4"), in_ascii(), abbreviated()],
    ids=["8 bits", "16 bits", "low byte first", "unsigned", "floats", "text", "short keys"],
)
def test_isf(read, data):
    (wave,) = read(data)
    assert (wave.name, wave.unit, wave.start, wave.interval) == ("CH2", "V", approx(-1e-4), approx(1e-6))
    assert wave.samples == approx(VOLTS, abs=1e-9) and not wave.problem


def test_isf_with_two_channels_one_of_them_clipped(read):
    first, second = read(isf(name="Ch1") + b";" + isf(zero=77))
    assert (first.name, first.step, first.problem) == ("CH1", approx(0.02), None)
    assert "clipped" in second.high().problem


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (isf()[:-10], "cut short: 390 bytes"),
        (isf()[:60], "no :CURVE"),
        (isf(extra="PT_FMT ENV;"), "pairs of peaks"),
        (isf(extra='XUNIT "Hz";'), "not time"),
        (isf(extra="NR_PT 500;"), "400 samples, and the preamble says 500"),
        (isf(extra="XINCR soon;"), "XIN in the preamble is 'soon'"),
        (isf(extra="BYT_NR 3;"), "not supported"),
        (isf().replace(b"YMULT", b"Z"), "no YMU"),
        (isf().replace(b"#4", b"#x"), "its length"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_isf_names_the_cause(read, data, message):
    with pytest.raises(InputError, match=f"trace: .*{message}"):
        read(data)


def test_the_command_says_what_it_assumed(hil, tmp_path):
    (tmp_path / "a.csv").write_text(table("#timebase=50000000(ps),#voltbase=500000(uV)", COUNT * 1e-6, VOLTS * 1e3))
    done = hil("wave", "a.csv", "--json")
    assert json.loads(done.stdout)["high"] == approx(2) and "taken as mV" in done.stderr
