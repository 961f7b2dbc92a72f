import signal
import socket
import sys
import time
import tomllib
from contextlib import contextmanager
from pathlib import Path

import pytest

from hil.spec.station import load_station


@contextmanager
def serving(faults, station, *options):
    with faults.start("sim", faults.TINY, "--station-out", station, *options) as server:
        try:
            while "Serving" not in (line := server.stdout.readline()):
                assert line
            yield server
        finally:
            server.kill()


@contextmanager
def client(port):
    """A function that sends a line, and reads one if it was a query."""
    with socket.create_connection(("127.0.0.1", port), 60) as link, link.makefile("rw", newline="\n") as file:

        def say(line, reply=True):
            print(line, file=file, flush=True)
            return file.readline().strip() if reply else None

        yield say


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_serves_until_told_to_stop_and_prints_stress(faults, tmp_path, name):
    with serving(faults, station := tmp_path / "new folder" / "station.toml") as server:
        tables = tomllib.loads(station.read_text())
        assert tables["simulated"] is True
        assert tables["ftdi"]["resource"].startswith("sim://127.0.0.1:")
        with client(int(tables["supply"]["resource"].split("::")[2])) as say:
            assert say("VOLT 6.1, (@1);:OUTP 1, (@1);*OPC?") == "1"
            server.send_signal(getattr(signal, name))
            printed = faults.finish(server)
    assert server.returncode == 0
    assert printed == "stress: VIN at 6.1 V, outside its rating of -0.3 V to 6 V\n"


def test_set_reaches_the_record_which_says_simulated_whatever_the_file_says(faults, hil, tmp_path):
    like = tmp_path / "lab.toml"
    like.write_text('[mux]\nmodel = "34970A"\nresource = "never used"\n')
    with serving(faults, station := tmp_path / "station.toml", "--set", "ref=2.2V", "--like", like, "--seed", "3"):
        station.write_text(station.read_text().replace("simulated = true", ""))
        assert not load_station(station).simulated
        assert hil("run", faults.TINY, "--station", station).returncode == 1
    unit, checks = faults.stored(tmp_path / "results")
    assert (unit.verdict, unit.failed, unit.simulated) == ("fail", "ref", True)
    assert checks[1].value == pytest.approx(2.2, abs=0.005)
    assert unit.about["instruments"]["mux"]["identity"].startswith("HEWLETT-PACKARD,34970A")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--defect", "x"], "no defect 'x'"),
        (["--option", "x"], "no such option"),
        (["--link", "vxi"], "--link vxi: no such link; did you mean 'vxi11'?"),
        ([], "hil sim did not write it"),
    ],
)
def test_bad_input_leaves_a_real_station_file_alone(faults, hil, tmp_path, options, message):
    text = '[dmm]\nmodel = "34461A"\nresource = "GPIB0::22::INSTR"\n'
    (station := tmp_path / "lab.toml").write_text(text)
    done = hil("sim", faults.TINY, "--station-out", station, *options)
    assert (done.returncode, station.read_text()) == (2, text)
    assert message in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")
def test_a_2400_is_served_on_a_serial_port_that_goes_with_the_server(faults, hil, tmp_path):
    (like := tmp_path / "like.toml").write_text('[smu]\nmodel = "2400"\nresource = "unused"\n')
    with serving(faults, station := tmp_path / "station.toml", "--link", "serial", "--like", like) as server:
        port = Path(load_station(station).entry("smu").resource.removeprefix("ASRL").removesuffix("::INSTR"))
        assert port.is_char_device()
        done = hil("run", faults.TINY, "--station", station)
        server.terminate()
        faults.finish(server)
    assert done.returncode == 0, done.stdout + done.stderr
    assert not port.parent.exists()


def test_each_connection_has_its_own_replies_and_errors(served):
    with client(served.ports["supply"].port) as first, client(served.ports["supply"].port) as second:
        first("VOLT 1.5, (@1);:VOLT? (@1)", reply=False)
        second("NONSENSE", reply=False)
        assert "E36312A" in second("*IDN?")
        assert float(first("")) == 1.5
        assert first("SYST:ERR?").startswith("+0")
        assert second("SYST:ERR?").startswith("-113")
        assert float(second("VOLT? (@1)")) == 1.5


def test_reply_is_not_sent_before_its_time(served):
    with client(served.ports["dmm"].port) as say:
        began = time.perf_counter()
        say("VOLT:DC:NPLC 10;:READ?")
        assert time.perf_counter() - began >= 10 / 50  # a lower bound, which load cannot break


def test_run_passes_while_it_is_watched(run, served):
    process, seen = run.start(), set()
    with client(served.ports["supply"].port) as say:
        while process.poll() is None:
            seen.add(say("OUTP? (@1)"))
            say("NONSENSE", reply=False)
            time.sleep(0.005)
    assert run.finish() == 0
    assert seen == {"0", "1"}


def test_bundled_production_selection_over_sockets(faults):
    _, found, _, met = faults.served_plan("adm8840", "--select", "production")
    assert met, found
