"""The simulators' parser, against the rules of SCPI, and the driver's block reader, against pyvisa's writer."""

import io
from contextlib import suppress
from random import Random

import pytest
from hypothesis import example, given, seed, settings
from hypothesis import strategies as st
from pyvisa.util import from_ieee_block, to_ieee_block

from hil.errors import BenchError
from hil.sim import scpi
from hil.transport.connection import read_block

MODELS = ["34461A", "34465A", "DMM6500", "E36312A", "DP832", "2450", "2400", "SDL1020X", "33500B", "34970A"]
MODELS += ["DAQ970A", "DSOX3024A", "DS1000Z", "MSO5"]


def seeded(test):
    return seed(488)(settings(database=None, deadline=None, max_examples=100)(test))


@pytest.mark.parametrize(
    "header", ["VOLT:RANG", "volt:rang", "SENSe:VOLTage:DC:RANGe", ":SENS:voltage:RANG", "Volt:Dc:Range"]
)
def test_short_and_long_forms(alone, header):
    dmm = alone("34461A")
    assert dmm.ask(f"{header} 10;:VOLT:RANG?") == "+1.00000000E+01"
    assert dmm.ask("SYST:ERR?") == '+0,"No error"'


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("VOLTA:RANG 10", -113),
        ("VOL:RANG 10", -113),
        ("VOLT:RANG10", -113),
        (":*RST", -113),
        ("VOLT:RANG 10;VOLT:NPLC 1", -113),  # the path makes that VOLT:VOLT:NPLC
        ("VOLT:RANG", -109),
        ("VOLT:RANG 1,2", -108),
        ("VOLT:RANG ten", -104),
        ("VOLT:RANG 2000", -222),
        ("VOLT:RANG 1e999", -222),
        ("VOLT:RANG:AUTO 2", -224),
        ('FUNC "VOLT', -102),
        ("FETC?", -230),
        ("*TRG", -211),
        ("NOTHING?", -113),
    ],
)
def test_a_refused_command_gives_no_reply_and_one_error(alone, line, code):
    dmm = alone("34461A")
    assert dmm.ask(line) == ""
    assert [dmm.error(), dmm.error()] == [code, 0]


def test_the_path_carries_over_and_replies_share_a_line(alone):
    dmm = alone("34461A")
    assert dmm.ask("VOLT:RANG 1;*CLS;NPLC 1;:CURR:NPLC 0.2;NPLC?;:VOLT:NPLC?;RANG:AUTO?") == (
        "+2.00000000E-01;+1.00000000E+00;0"
    )


def test_choices_read_back_short_and_steps_are_rounded(alone):
    dmm = alone("34461A")
    assert dmm.ask("trig:sour immediate;sour?;:VOLT:NPLC 3;NPLC?;RANG 2;RANG?") == "IMM;+1.00000000E+01;+1.00000000E+01"
    assert dmm.ask("VOLT:RANG MAX;RANG?") == "+1.00000000E+03"


def test_a_syntax_error_ends_the_line_but_a_bad_value_does_not(alone):
    dmm = alone("34461A")
    assert dmm.ask("BAD;*OPC?") == ""
    assert dmm.ask("VOLT:RANG 5000;*OPC?") == "1"
    assert dmm.ask("*CLS;SYST:ERR?") == '+0,"No error"'


def test_the_queue_overflows_at_twenty(alone):
    dmm = alone("34461A")
    for _ in range(25):
        dmm.ask("BAD")
    assert [dmm.error() for _ in range(21)] == [-113] * 19 + [-350, 0]


def test_an_unread_reply_is_lost(alone):
    dmm = alone("34461A")
    dmm.sim.write(b"*IDN?\n")
    assert dmm.error() == -410


def test_a_suffix_must_be_a_channel(alone):
    generator = alone("33500B")
    for line in ("OUTP3 1", "OUTP0 1"):
        generator.ask(line)
        assert generator.error() == -114


@pytest.mark.parametrize("model", [model for model in MODELS if model != "SDL1020X"])
def test_every_driver_reports_a_refusal_in_its_makers_wording(alone, model):
    link = alone(model).driver.link
    with pytest.raises(BenchError, match=r"113,.Undefined header"):
        link.send(["NO:SUCH 1"])
    assert link.errors() == []


@seeded
@given(st.lists(st.integers(0, 9), min_size=4, max_size=4), st.randoms(use_true_random=False))
def test_only_the_two_forms_of_a_keyword_match(lengths, random):
    words = [("SENS", "SENSE"), ("VOLT", "VOLTAGE"), ("DC", "DC"), ("NPLC", "NPLCYCLES")]
    cuts = [(short, long, long[: len(short) + 2 * more - 1] if more < 3 else (short, long)[more % 2])
            for (short, long), more in zip(words, lengths, strict=True)]  # fmt: skip
    instrument = Tiny()
    header = "".join(random.choice((c.lower(), c)) for c in ":".join(cut for _, _, cut in cuts))
    instrument.write(f"{header}?\n".encode())
    assert bool(instrument.output) == all(cut in (short, long) for short, long, cut in cuts)


class Tiny(scpi.Instrument):
    settings = {
        "number": scpi.Setting("[SENSe:]VOLTage[:DC]:NPLCycles", scpi.number, 1.0),
        "text": scpi.Setting("DISPlay:TEXT", scpi.quoted, ""),
    }

    def __init__(self):
        super().__init__(scpi.VirtualClock(), Random(0))


@seeded
@given(st.floats(-1e30, 1e30), st.sampled_from(["{!r}", "{:+.17E}", "{:.17g}"]), st.data())
def test_a_number_survives_any_notation_and_any_packet_size(value, notation, data):
    instrument, message = Tiny(), f"VOLT:NPLC {notation.format(value)}\r\n".encode()
    cut = data.draw(st.integers(0, len(message)))
    instrument.write(message[:cut])
    instrument.write(message[cut:])
    assert (instrument.get("number"), instrument.errors) == (value, [])


@seeded
@given(st.text(st.characters(min_codepoint=32, max_codepoint=126, exclude_characters='"')))
@example("a;*RST,(@1")
def test_separators_inside_quotes_are_text(text):
    instrument = Tiny()
    instrument.write(f'DISP:TEXT "{text}";:VOLT:NPLC 5\n'.encode())
    assert (instrument.get("text"), instrument.get("number")) == (text, 5)


PARAMETERS = ["0", "1", "-1", "2.5", "1e9", "1e-30", "MAX", "MIN", "ON", "AUTO", "RAW", "SEQ", "CH2", "CHAN3", "(@1)"]
PARAMETERS += ["(@101)", "(@)", '"CURR"', '"RES"', "INF", "SQU", "", "\xff"]


@pytest.mark.parametrize("model", MODELS)
@seed(488)
@settings(database=None, deadline=None, max_examples=12)
@given(st.integers(0, 2**32), st.binary(max_size=40))
def test_no_input_breaks_a_simulator(alone, model, number, noise):
    """Its own commands, in any order and with any parameters, and then plain noise."""
    it, random = alone(model), Random(number)
    headers = [h for name in dir(type(it.sim)) for h in getattr(getattr(type(it.sim), name), "headers", ())]
    headers += [setting.header + mark for setting in it.sim.settings.values() for mark in ("", "", "?")]
    # These only make it work for a long time.
    headers = [h for h in headers if not any(word in h for word in ("COUNt", "MDEPth", "RECOrd", "POINts", "DIGitize"))]
    for header in random.choices(headers, k=150):
        header = header.replace("[", "").replace("]", "").replace("#", random.choice("123"))
        it.raw(f"{header} {','.join(random.choices(PARAMETERS, k=random.choice((0, 1, 1, 1, 2))))}")
    it.raw(noise.decode("latin-1"))
    assert "SIMULATED" in it.ask("*IDN?")


@seeded
@given(st.binary(max_size=2000) | st.integers(0, 2000).map(lambda n: b"\n" * n), st.binary(max_size=5))
def test_a_block_is_read_by_its_length(data, rest):
    stream = io.BytesIO(to_ieee_block(data, "s") + rest)
    assert (read_block(stream.read), stream.read()) == (data, rest)


@seeded
@given(st.binary(max_size=2000), st.sampled_from([0, 8, 9]))
def test_pyvisa_reads_the_simulators_blocks(data, digits):
    assert bytes(from_ieee_block(scpi.block(data, digits), "B")) == data
    assert read_block(io.BytesIO(b"\n" + scpi.block(data, digits)).read) == data


@seeded
@given(st.binary(min_size=1, max_size=200), st.data())
def test_a_block_cut_anywhere_is_an_error(data, draw):
    whole = to_ieee_block(data, "s")
    with pytest.raises(BenchError):
        read_block(io.BytesIO(whole[: draw.draw(st.integers(0, len(whole) - 1))]).read)


@seeded
@given(st.text("#0123456789+- \nx", max_size=16))
@example("#0abc\n")
@example("#2+1x")
def test_whatever_is_accepted_is_a_block(text):
    data = None
    with suppress(BenchError):
        data = read_block(io.BytesIO(text.encode()).read)
    body = text.removeprefix("\n")
    forms = [f"#{digits}{len(data or ''):0{digits}}{(data or b'').decode()}" for digits in range(1, 10)]
    assert data is None or body.startswith(tuple(forms))
