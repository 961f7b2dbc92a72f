"""The link's recovery, through the real pyvisa-py."""

import socket

import pytest
import pyvisa

from hil.errors import BenchError
from hil.visa.link import LinkTimeout

FIRST, SECOND = "VOLT? (@1)", "VOLT? (@2)"
EVERY_LINK = pytest.mark.parametrize("link", ["socket", "vxi11", "hislip", "serial"])


@pytest.fixture
def scope(connect):
    link = connect("scope")
    link.send([":CHAN1:DISP 1", ":TIM:SCAL 1e-5", ":WAV:POIN 1000", ":WAV:SOUR CHAN1", ":SING"])
    while not link.number([":AER?"]):
        pass
    link.send([":TRIG:FORC"])
    while int(link.number([":OPER:COND?"])) & 8:
        pass
    return link


def count(served, role, text):
    return sum(text in message for message in served.ports[role].heard)


@pytest.mark.parametrize(("kind", "wrong"), [("late", 1.2345e-3), ("partial", 0.0)])
def test_the_faults_do_fool_a_plain_client(served, supply, kind, wrong):
    served.inject("supply", kind)
    address = served.ports["supply"].address
    with pyvisa.ResourceManager("@py").open_resource(address, read_termination="\n", timeout=1000) as plain:
        with pytest.raises(pyvisa.VisaIOError):
            plain.query(FIRST)
        plain.timeout = 30_000
        assert float(plain.query(SECOND)) == wrong


@pytest.mark.parametrize("kind", ["late", "partial"])
@EVERY_LINK
def test_old_reply_is_never_the_next_answer(served, supply, kind):
    served.inject("supply", kind)
    with pytest.raises(LinkTimeout, match=r"supply \(E36312A at .*\): no reply to 'VOLT\? \(@1\)'"):
        supply.number([FIRST], repeat=False)
    assert [supply.number([query]) for query in (SECOND, FIRST)] == [7.0, 1.2345e-3]


def test_query_is_asked_again_but_a_command_is_not(served, supply):
    served.inject("supply", "partial")
    assert supply.number([FIRST]) == 1.2345e-3
    assert count(served, "supply", FIRST) == 2
    served.inject("supply", "lost", "VOLT 3")
    with pytest.raises(BenchError, match="no reply to 'VOLT 3"):
        supply.send(["VOLT 3, (@1)"])
    assert count(served, "supply", "VOLT 3") == 1


@EVERY_LINK
def test_late_identity_does_not_shift_the_answers(served, supply):
    served.inject("supply", "late", "IDN")
    with pytest.raises(LinkTimeout):
        supply.open()
    assert [supply.number([query]) for query in (SECOND, FIRST)] == [7.0, 1.2345e-3]
    assert "E36312A" in supply.ask(["*IDN?"])


def test_reply_left_by_an_earlier_run_is_not_taken_for_another_instrument(served, connect):
    served.inject("supply", "late")
    with socket.create_connection(("127.0.0.1", served.ports["supply"].port)) as earlier:
        earlier.sendall(b"VOLT? (@1)\n")
    assert connect("supply").identity.startswith("Keysight Technologies,E36312A")


@EVERY_LINK
def test_closed_connection_is_named_and_is_no_timeout(served, supply):
    served.inject("supply", "closed")
    with pytest.raises(BenchError, match=r"supply \(.*connection lost") as caught:
        supply.number([FIRST], 600.0)  # spinning until the timeout would take twenty minutes
    assert not isinstance(caught.value, LinkTimeout)
    assert supply.dropped
    assert supply.number([SECOND]) == 7.0


def test_refused_connection(served, supply):
    served.inject("supply", "refused")
    with pytest.raises(BenchError, match="cannot connect: the connection was refused"):
        supply.open()
    served.mend()
    assert supply.number([SECOND]) == 7.0


def test_silence_ends_after_one_more_try(served, supply):
    served.inject("supply", "silent")
    with pytest.raises(LinkTimeout, match=r"no reply to '\*IDN\?' in 1.5 s"):
        supply.number([FIRST])
    with pytest.raises(LinkTimeout, match=r"in 0\.5 s"):
        supply.number([FIRST])
    assert served.ports["supply"].connections == 3


def test_timeout_follows_from_the_work(served, supply):
    served.inject("supply", "slow", seconds=1.7)
    assert supply.number([FIRST], 10.0) == 1.2345e-3
    assert served.ports["supply"].connections == 1


@EVERY_LINK
@pytest.mark.parametrize("kind", ["silent", "refused"])
def test_a_dead_link_is_a_bench_error_and_comes_back(served, supply, kind):
    served.inject("supply", kind, "VOLT")
    with pytest.raises(BenchError, match=r"supply \(E36312A"):
        supply.number([FIRST], repeat=False)
    assert supply.dropped
    served.mend()
    assert supply.number([SECOND]) == 7.0


@pytest.mark.parametrize("link", ["vxi11"])
def test_query_error_of_an_abandoned_read_is_not_blamed_on_the_next_command(served, supply):
    served.inject("supply", "lost", "VOLT")
    with pytest.raises(LinkTimeout):
        supply.block([FIRST], 10)
    supply.send(["VOLT 3, (@1)"])
    with pytest.raises(BenchError, match="refused 'VOLT 300"):
        supply.send(["VOLT 300, (@1)"])


@EVERY_LINK
def test_refused_query_is_explained_from_the_error_queue(supply):
    with pytest.raises(BenchError, match=r"no reply.*-113"):
        supply.ask(["VOLTS?"], repeat=False)


def test_nagle_is_off_on_every_connection(supply):
    for _ in range(2):
        resource = supply.connection.resource
        raw = resource.visalib.sessions[resource.session].interface
        assert raw.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        supply.open()


@pytest.mark.parametrize("kinds", [["newlines"], ["no_lf"], ["newlines", "no_lf"]])
@EVERY_LINK
def test_block_is_read_by_its_length(served, scope, kinds):
    plain = scope.block([":WAV:DATA?"], 1000)
    assert len(plain) == 1000
    for kind in kinds:
        served.inject("scope", kind, "DATA")
    assert scope.block([":WAV:DATA?"], 1000) == (b"\n" * 1000 if "newlines" in kinds else plain)
    assert scope.number([":TIM:SCAL?"]) == 1e-5
    assert scope.block([":WAV:DATA?"], 1000) == plain
    assert count(served, "scope", "*IDN?") == 1
    assert scope.errors() == []


def test_late_block_of_newlines_is_thrown_away(served, scope):
    served.inject("scope", "newlines", "DATA")
    served.inject("scope", "late", "DATA")
    with pytest.raises(LinkTimeout):
        scope.block([":WAV:DATA?"], 1000)
    assert scope.number([":TIM:SCAL?"]) == 1e-5


def test_absent_instrument(run, served):
    served.inject("dmm", "refused")
    assert run() == 3
    assert f"dmm (34461A at {served.ports['dmm'].address}): cannot connect" in run.printed
    assert not served.switched


def test_wrong_instrument_is_sent_nothing_but_the_question(run, served):
    smu, supply = served.ports["smu"].address, served.ports["supply"].address
    run.station.write_text(run.station.read_text().replace(smu, "@").replace(supply, smu).replace("@", supply))
    assert run() == 3
    assert f"supply (E36312A at {smu}): another instrument answers here: 'KEITHLEY" in run.printed
    assert {*served.ports["smu"].heard, *served.ports["supply"].heard} == {"*IDN?"}


def test_instrument_that_dropped_its_connection_is_set_up_again_for_the_next_part(run, served):
    served.inject("dmm", "closed", r"READ\?")
    run.start("--units", "2")
    assert run.finish() == 3
    assert run.unit.verdict == "pass"
    assert (count(served, "dmm", "*RST"), count(served, "smu", "*RST")) == (2, 1)
