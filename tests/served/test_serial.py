"""Serial settings and terminators, against ports that insist on theirs."""

import sys

import pytest
import pyvisa
from pyvisa.constants import BufferOperation

from hil.errors import BenchError
from hil.spec.clock import WallClock
from hil.transport.connection import Connection, Silence
from hil.transport.endpoint import Endpoint
from hil.transport.identity import Identity
from hil.visa.link import LinkTimeout

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")
BUSY = 10.0  # seconds of slack where nothing should time out


@pytest.fixture
def link():
    return "serial"


def set_line(served, **changes):
    port = served.ports["supply"]
    port.set_line(port.line._replace(**changes))


@pytest.mark.parametrize(
    ("line", "settings"),
    [
        ({"baud": 19200}, {"baud": 19200}),
        ({"stop_bits": 2}, {"stop_bits": 2}),
        ({"rts_cts": True}, {"flow_control": "rts/cts"}),
        ({"reply_end": b"\r"}, {"read_terminator": "CR"}),
        ({"remote": b"SYST:REM"}, {"on_connect": ["SYST:REM"]}),
    ],
)
def test_instrument_answers_only_with_its_setting(served, connect, line, settings):
    set_line(served, **line)
    with pytest.raises(LinkTimeout):
        connect("supply", slack=-0.7)
    assert connect("supply", BUSY, **settings).number(["VOLT? (@1)"]) == 0


@pytest.mark.parametrize("end", [b"\r", b"\n", b"\r\n", b"\n\r"])
def test_any_terminator(served, connect, end):
    set_line(served, command_end=b"\r", reply_end=end)
    supply = connect("supply", BUSY, write_terminator="CRLF", read_terminator="any")
    supply.send(["VOLT 1.5, (@1)", "VOLT 7, (@2)"])
    assert [supply.number([f"VOLT? (@{channel})"]) for channel in (1, 2, 1)] == [1.5, 7, 1.5]


def test_no_terminator(served, connect):
    set_line(served, command_end=b"", reply_end=b"")
    supply = connect("supply", BUSY, write_terminator="none", read_terminator="none")
    supply.send(["VOLT 1.5, (@1)"])
    assert supply.ask(["VOLT? (@1)"]) == "+1.50000000E+00"


@pytest.fixture
def loop():
    """pyserial's loopback port, which keeps the settings that a pseudo-terminal refuses."""
    with pyvisa.ResourceManager("@py").open_resource("ASRLloop://::INSTR") as resource:
        yield resource


def test_data_bits_and_parity_reach_the_port(loop):
    endpoint = Endpoint("dmm", "ASRL1::INSTR", [], data_bits=7, parity="even", flow_control="dtr/dsr")
    Connection(loop, endpoint, WallClock()).prepare()
    port = loop.visalib.sessions[loop.session].interface
    assert (port.bytesize, port.parity, port.dsrdtr, port.rtscts, port.xonxoff) == (7, "E", True, False, False)


def test_timeout_allows_for_a_slow_line(loop):
    connection = Connection(loop, Endpoint("scope", "ASRL1::INSTR", [], baud=1200), WallClock())
    connection.allow(1.0, 1000)
    assert connection.timeout > 1.0 + 1000 * 10 / 1200


@pytest.mark.parametrize(("written", "discards"), [(True, []), (False, [BufferOperation.discard_transmit_buffer])])
def test_unsent_bytes_are_discarded_only_if_silence_came_last(loop, monkeypatch, written, discards):
    flushed = []
    monkeypatch.setattr(loop, "flush", flushed.append)
    connection = Connection(loop, Endpoint("dmm", "ASRL1::INSTR", []), WallClock())
    connection.allow(0.5)
    with pytest.raises(Silence):
        connection.read_line()
    if written:
        connection.write("OUTP 0")
    connection.close()
    assert flushed == discards


def test_setting_that_the_port_refuses_is_named(connect):
    with pytest.raises(BenchError, match="cannot connect: the port does not take 1099511627776 baud"):
        connect("supply", baud=2**40)


class Stream:
    """A port on which replies come in order, and None is a wait that times out."""

    endpoint, timeout = Endpoint("dmm", "ASRL1::INSTR", ["M"]), 60.0

    def __init__(self, *replies):
        self.replies = list(replies)

    def write(self, line):
        pass

    def read_line(self):
        if (reply := self.replies.pop(0)) is None:
            raise Silence
        return reply


def test_reply_between_two_late_identities_is_not_the_next_answer():
    name, identity = "MAKER,M,0,1", Identity(["M"])
    identity.text = name
    stream = Stream(None, name, None, None, name, "old", name, "new")
    with pytest.raises(Silence):
        identity.ask(stream)
    assert identity.ask(stream) == name  # but that answered the first question
    with pytest.raises(Silence):
        identity.next_reply(stream)
    assert identity.ask(stream) == name
    assert identity.next_reply(stream) == "new"
