"""One trace, written in each maker's layout: 0 to 2 V, 10 kHz, 8 us rise, a sample a microsecond from -100 us."""

import json
import xml.etree.ElementTree as ET

import pytest
from pytest import approx

from hil.analysis import scope_file
from hil.analysis.scope_file import pick_channel, read_scope_file
from hil.errors import InputError

VOLTS = [max(0, min(n % 100 - 10, 10, 60 - n % 100)) / 5 for n in range(400)]


def rows(form, beside=(), blank=""):
    lines = [form.format(n=n, s=(n - 100) / 1e6, ms=(n - 100) / 1e3, v=v, mv=v * 1e3) for n, v in enumerate(VOLTS)]
    return "".join((beside[n] if n < len(beside) else blank) + line + "\n" for n, line in enumerate(lines))


def commas(text):
    return text.replace(".", ",")


PLAIN = "Time (s),CH1 (V)\n" + rows("{s:.6e},{v}")
OLD_TEK = ["Record Length,4.0e+02,,", "Sample Interval,1.0e-06,,", ",,,", "Source,CH3,,", "Vertical Units,A,,"]
OLD_SIGLENT = "Record Length,400,,Source,CH2\nSample Interval,CH2:0.000001,,Second,Volt\n"
LAYOUTS = {
    "rigol": ("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1e-04,1e-06,\n" + rows("{n},0,{v:.2e},"), "CH2", "V"),
    "rigol, time": ("X,CH1,\nSecond,Volt,\n" + rows("{s:.5e},{v:.2e},"), "CH1", "V"),
    "rigol, values": ("CH2V,t0 =-1.0e-04, tInc = 1.0e-06,\n" + rows("{v:.3e},,"), "CH2", "V"),
    "keysight": ("x-axis,1,2\nsecond,Volt,Ampere\n-101.0E-06,,\n" + rows("{s:+.5E},+0.0E+00,{v:+.4E}"), "CH2", "A"),
    "keysight, infiniium": (
        ",Channel 3\nPoints:,400\nXInc:,1E-06\nXOrg:,-1E-04\nTime Tags (Channel 3),Channel 3\n" + rows("{s:.5E},{v}"),
        "Channel 3",
        "V",
    ),
    "tektronix, old": (rows("  {s:.12f},   {v:.5f},", OLD_TEK, ",,,"), "CH3", "A"),
    "tektronix, quoted": (
        rows("{s:.8e},{v}", ['"Record Length",400,"Points",', '"Sample Interval",1e-6,s,'], ",,,"),
        "CH1",
        "V",
    ),
    "tektronix, new": (
        "Model,MSO44\n\nHorizontal Units,s\nSample Interval,1e-06\nVertical Units,V,,Vertical Units,A\n"
        ",,\nLabels,,\nTIME,CH1,CH4\n" + rows("{s:.6e},0,{v}"),
        "CH4",
        "A",
    ),
    "tektronix, blocks": ("Label,,,Label,\nTIME,CH1,,TIME,REF1\n" + rows("{ms:.6e},0,,{s:.6e},{v}"), "REF1", "V"),
    "siglent": (
        "Record Length,Analog:400\nVertical Scale,CH1: 0.05\nHorizontal Scale, 0.00001\nSecond,Volt\n"
        + rows("{s:.11f},{v:.5f}"),
        "CH1",
        "V",
    ),
    "siglent, new": ("Vertical Units,CH2:A\nSource,CH2\nSecond,Value\n" + rows("{s:E},{v:E}"), "CH2", "A"),
    "siglent, old": (OLD_SIGLENT + rows("{s:.11f},{v:.5f}", ["Vertical Unit,CH2:V,,"], ",,,"), "CH2", "V"),
    "picoscope": ("Time,Channel A\n(ms),(mV)\n\n" + rows("{ms:.8f},{mv:.8f}"), "Channel A", "V"),
    "picoscope, german": ("Zeit;Kanal A\n(ms);(V)\n\n" + commas(rows("{ms:.3f};{v:.3f}")), "Kanal A", "V"),
    "picoscope, tabs": ("Time\tChannel B\n(ms)\t(V)\n\n" + commas(rows("{ms:.8f}\t{v:.8f}")), "Channel B", "V"),
    "lecroy": (
        "LECROYHDO4034,1,Waveform\nSegments,1,SegmentSize,400\n"
        "Segment,TrigTime,TimeSinceSegment1\n#1,01-Feb-2024 10:00:00,0\nTime,Ampl\n" + rows("{s:g},{v:g}"),
        "Ampl",
        "V",
    ),
    "digilent": (
        "#Digilent WaveForms\n#Sample rate: 1e+06Hz\n\nTime (s),Channel 1 (V)\n" + rows("{s:g},{v:g}"),
        "Channel 1",
        "V",
    ),
    "scopy": (";Device,M2K\n;Sample rate,1e+06\nSample,Time(S),CH1(V)\n" + rows("{n},{s:g},{v:g}"), "CH1", "V"),
    "rohde": ("in s,C1 in V\n" + rows("{s:.5E},{v:.3E}"), "C1", "V"),
    "time last": ("Pressure,Time\n(bar),(ms)\n" + rows("{v},{ms}"), "Pressure", "bar"),
    "no headings": (rows("{s:g} {v:g}"), "CH1", "V"),
    "units in names": ("time_ms,out_mV\n" + rows("{ms:g},{mv:g}") + "End of data\n", "out", "V"),
    "quoted commas": ("Time [ms],CH1\n" + commas(rows('"{ms:.4f}","{v:.2f}"')), "CH1", "V"),
}


@pytest.fixture
def read(tmp_path):
    def read(text, interval=None, encoding="utf-8"):
        (tmp_path / "trace.csv").write_text(text, encoding)
        return read_scope_file(tmp_path / "trace.csv", interval)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout, encoding):
    text, name, unit = LAYOUTS[layout]
    wave = read(text, encoding=encoding)[-1]
    assert (wave.name, wave.unit, wave.start, wave.interval) == (name, unit, approx(-1e-4), approx(1e-6))
    assert wave.samples.tolist() == approx(VOLTS)


@pytest.mark.parametrize("text", [rows("{v}"), commas(rows("{v}")), rows("{n},{v}"), "Sample,CH1\n" + rows("{n},{v}")])
def test_values_alone_need_the_interval(read, text):
    with pytest.raises(InputError, match="--interval"):
        read(text)
    (wave,) = read(text, 2e-6)
    assert (wave.interval, wave.samples.tolist()) == (2e-6, VOLTS)


def test_times_printed_with_too_few_digits(read):
    (wave,) = read("TIME,CH1\n" + "".join(f"{n * 0.4e-6:.6f},{v}\n" for n, v in enumerate(VOLTS)))
    assert wave.interval == approx(0.4e-6, rel=1e-3)


def test_a_long_file_is_read_whole_and_its_rows_are_counted_right(read):
    lines = ["Time,CH1"] + [f"{n}e-6,{n % 7}" for n in range(60_000)]
    assert read("\n".join(lines))[0].samples.tolist() == [n % 7 for n in range(60_000)]
    lines[50_000] += "x"
    with pytest.raises(InputError, match="row 50001"):
        read("\n".join(lines))


def edited(row, line):
    lines = PLAIN.splitlines()
    lines[row - 1 : row] = [line] if line else []
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no columns of numbers"),
        ("Time,CH1\n", "no columns of numbers"),
        ("Time,CH1\n0,1\n", "fewer than 2 samples"),
        (edited(102, "0,oops"), "row 102: 'oops' is not a number"),
        (edited(102, "oops,0"), "row 102: 'oops' is not a number"),
        (edited(102, "0,1,5"), "row 102: more numbers"),
        (edited(102, ",0"), "row 102: the time is missing"),
        (edited(102, ""), "row 102: the time is not evenly spaced"),
        (PLAIN + PLAIN, "row 403: the time does not advance"),
        (PLAIN.replace("(s)", "(min)"), "the time column is in 'min'"),
        ("Tijd,A\nminuten,(V)\n" + rows("{s},{v}"), "the time column is in 'minuten'"),
        (PLAIN.replace("Time (s)", "Frequency (MHz)"), "not time"),
        ("Horizontal Units,Hz\nTIME,MATH\n" + rows("{n},{v}"), "not time"),
    ],
    ids=lambda text: text[-24:],
)
def test_a_bad_file_names_the_place_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=f"trace.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("cell", "why"), [("∞", "over range"), ("-Infinity", "over range"), ("9.9E+37", "over range"), ("", "no value")]
)
def test_a_sample_over_range_spoils_the_channel(read, cell, why):
    (wave,) = read(edited(102, f"0,{cell}"))
    assert "row 102" in wave.high().problem and why in wave.high().problem


def test_a_file_over_the_size_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(scope_file, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        read(PLAIN)


def test_channels_answer_to_their_usual_spellings(read):
    waves = read(LAYOUTS["rigol"][0])
    assert [pick_channel(waves, name).name for name in ("ch2", "2", "Channel 2", "C1")] == ["CH2", "CH2", "CH2", "CH1"]
    with pytest.raises(InputError, match="has CH1, CH2"):
        pick_channel(waves, "CH3")


@pytest.mark.parametrize(
    ("file", "options", "figures"),
    [
        ("rigol_ds1054z_4ch.csv", ["--channel", "CH3"], {"frequency": 17.735e6, "rise_time": 5.43e-9, "duty": 0.431}),
        ("rigol_ds2072a_edge.csv", [], {"rise_time": 2.96e-6, "frequency": None}),
        ("rigol_ds2072a_edge.csv", ["--channel", "CH2"], {"rise_time": None, "overshoot": None}),
        ("rigol_ds4024_square.csv", [], {"frequency": 1000, "duty": 0.5}),
        ("rs_rtp_square.Wfm.csv", ["--interval", "1.25us"], {"frequency": 1000, "rise_time": None}),
        ("keysight_ramp_pulse.csv", [], {"frequency": 99.97, "high": None}),
        (
            "scopy_opamp_slew.csv",
            ["--channel", "CH2", "--reference", "CH1"],
            {"frequency": 7000, "rise_time": 15.4e-6, "delay": 6.71e-6},
        ),
    ],
)
def test_real_exports(hil, reference, file, options, figures):
    found = json.loads(hil("wave", reference / "scope" / file, *options, "--json").stdout)
    for name, value in figures.items():
        assert found[name] == (value and approx(value, rel=0.1 if name == "rise_time" else 0.005))


def test_the_command_prints_and_plots_and_keeps_names_as_text(hil, tmp_path):
    name = r"<script>$\x$"
    (tmp_path / "a.csv").write_text(PLAIN.replace("CH1", name))
    done = hil("wave", "a.csv", "--json", "--plot", "a.svg")
    expected = {"samples": 400, "low": 0, "high": 2, "rise_time": 8e-6, "fall_time": 8e-6}
    assert json.loads(done.stdout) == approx(expected | {"frequency": 1e4, "duty": 0.4, "overshoot": 0})
    assert name in ET.parse(tmp_path / "a.svg").getroot().itertext()
    assert "10 kHz" in hil("wave", "a.csv", "--plot", "a.html").stdout
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "<svg" in page and "10 kHz" in page and "<script>" not in page


@pytest.mark.parametrize(
    "options", [["--interval", "1 V"], ["--interval", "0"], ["--plot", "a.csv"], ["--channel", "7"]]
)
def test_bad_options(hil, tmp_path, options):
    (tmp_path / "a.csv").write_text(PLAIN)
    done = hil("wave", "a.csv", *options)
    assert (done.returncode, (tmp_path / "a.csv").read_text()) == (2, PLAIN)
    assert options[1] in done.stderr
