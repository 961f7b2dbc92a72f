import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pyvisa.errors import VisaIOError
from usb.core import USBError

from hil.backends.real import Real
from hil.backends.recording import recorded
from hil.backends.tape_file import Failure
from hil.errors import BenchError, InputError
from hil.replay.replay import Replay
from hil.results.store import Store
from hil.sim.server.bench import ServedBench
from hil.spec.content import BUNDLED
from hil.spec.plan import Plan
from hil.spec.station import Station, load_station

RECORD = ("run", "demo", "--station", "station.toml", "--record", "tape.jsonl")
SIMULATE = ("run", "demo", "--sim", "--record", "tape.jsonl")
# Runs the command in a Python that can neither make a socket, take a lock, start a guardian nor sleep.
CUT_OFF = """
import sys, time, filelock, hil.safety.guardian, hil.cli
def refuse(*_, **__): raise RuntimeError("a replay must not do this")
sys.addaudithook(lambda event, _: event == "socket.__new__" and refuse())
time.sleep = filelock.FileLock.acquire = hil.safety.guardian.Guardian.__init__ = refuse
hil.cli.main()
"""


def results(folder):
    with Store(folder) as store:
        return [
            (unit.serial, unit.verdict, unit.hard_bin, [(c.id, c.value, c.outcome) for c in store.checks(unit.key)])
            for unit in store.units()
        ]


def events(path):
    return [json.loads(line) for line in path.read_bytes().splitlines()]


def rewrite(path, change):
    header, *lines = events(path)
    change(header, lines)
    path.write_text("".join(json.dumps(one, separators=(",", ":")) + "\n" for one in [header, *lines]))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    shutil.copytree(Path(__file__).with_name("project"), folder, dirs_exist_ok=True)
    with ServedBench(Plan(folder / "testplans/demo")) as bench:
        bench.write_station(folder / "station.toml")
        subprocess.run([sys.executable, "-m", "hil", *RECORD, "--serial", "A7"], cwd=folder, check=True)
    return folder


@pytest.fixture
def tape(original, tmp_path):
    """A good part, recorded over sockets on a bench that is gone, and moved with its project."""
    shutil.copytree(original, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path / "tape.jsonl"


def test_a_replay_needs_no_bench_and_never_passes_for_a_physical_test(tape, tmp_path):
    tape.write_bytes(tape.read_bytes().replace(b"SIMULATED", b"MY1234567").replace(b'ted":true,', b'ted":false,'))
    done = subprocess.run([sys.executable, "-c", CUT_OFF, "replay", tape], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, "No divergence" in done.stdout) == (0, True), done.stdout + done.stderr
    ((serial, verdict, _, checks),) = replayed = results(tmp_path / "results/replay")
    assert replayed == results(tmp_path / "results")
    assert (serial, verdict, checks[0][1]) == ("A7", "pass", pytest.approx(2.5, abs=0.005))
    with Store(tmp_path / "results/replay") as store:
        (unit,) = store.units()
    assert (unit.simulated, unit.about["physical"], unit.station) == (True, False, "replay of tape.jsonl")
    page = (tmp_path / "results/replay/report.html").read_text(encoding="utf-8")
    assert "SIMULATED" in page
    assert "This is a replay of tape.jsonl" in page


def test_the_file_holds_both_kinds_of_traffic_in_time_order(tape):
    header, *lines = events(tape)
    assert (header["hil_recording"], header["station"]["instruments"]["dmm"]["model"]) == (2, "34461A")
    assert {("dmm", "*IDN?\n"), ("ftdi", "aa ab 87")} <= {(one["who"], one.get("sent")) for one in lines}
    assert [one["t"] for one in lines] == sorted(one["t"] for one in lines)


def test_a_failing_part_and_a_query_that_timed_out(hil, serve, tmp_path):
    serve(changes={"out": 2.7}).inject("dmm", "lost", r"READ\?")
    assert hil(*RECORD).returncode == 1
    assert "VisaIOError" in [one.get("error", {}).get("kind") for one in events(tmp_path / "tape.jsonl")]
    done = hil("replay", "tape.jsonl", "--out", "again")
    assert (done.returncode, "No divergence" in done.stdout) == (1, True)
    assert results(tmp_path / "again") == results(tmp_path / "results")


@pytest.mark.parametrize(
    ("role", "kind", "on", "words"),
    [("supply", "refused", "STAT", "supply (E36312A"), ("ftdi", "unplugged", "write.*8020", "it is not plugged in")],
)
def test_a_link_fault_happens_again(hil, serve, tmp_path, role, kind, on, words):
    fault = serve().inject(role, kind, on)
    assert (hil(*RECORD).returncode, fault.struck) == (3, True)
    done = hil("replay", "tape.jsonl", "--out", "again")
    assert done.returncode == 3
    assert words in done.stdout
    assert "diverges" not in done.stdout + done.stderr
    assert results(tmp_path / "again") == results(tmp_path / "results")


@pytest.mark.parametrize(
    ("file", "old", "new", "expected", "sent"),
    [
        ("fixtures/demo.toml", '"5 V"', '"4.5 V"', "supply write", "VOLT 4.5"),
        ("testplans/demo/driver.py", '"EN", 1', '"EN", 0', "ftdi write '80 20 20", "ftdi write '80 00 20"),
        ("testplans/demo/driver.py", "2 ms", "1 ms", "clock wait '0.002 s'", "clock wait '0.001 s'"),
    ],
)
def test_the_first_divergence_is_named(hil, tape, tmp_path, edit, file, old, new, expected, sent):
    for folder in ("fixtures", "testplans"):
        shutil.copytree(tmp_path / folder, tmp_path / "edited" / folder)
    edit(tmp_path / "edited" / file, old, new)
    done = hil("replay", "tape.jsonl", "--plan", "edited/testplans/demo")
    assert done.returncode == 3
    place, was, now = done.stderr.splitlines()
    assert place.endswith("diverges in test_demo.py::test_output of A7")
    assert (expected in was, sent in now) == (True, True)
    line = int(place.split("line ")[1].split(":")[0])
    assert events(tape)[line - 1]["sent"].strip() in was
    assert results(tmp_path / "results/replay")[0][1] == "error"


def test_a_reading_comes_from_the_traffic_and_is_compared_with_the_recorded_one(hil, tape, tmp_path):
    lines = events(tape)
    reply = next(one for one in lines if one.get("who") == "dmm" and one.get("got", "").startswith("+2."))
    reply["got"] = "+2.45000000E+00\n"
    tape.write_text("".join(json.dumps(one) + "\n" for one in lines))
    done = hil("replay", "tape.jsonl")
    assert (done.returncode, "found:    out = 2.45 (pass)" in done.stderr) == (3, True)
    assert results(tmp_path / "results/replay")[0][1] == "error"


def test_other_limits_judge_the_same_readings(hil, tape, tmp_path):
    (tmp_path / "tight.csv").write_text("id,min,max,unit,pin\nout,2.550,2.552,V,OUT\n")
    done = hil("replay", "tape.jsonl", "--limits", "tight.csv", "--out", "again")
    assert (done.returncode, "the recorded verdict was pass" in done.stdout) == (1, True)
    (_, value, _), step = results(tmp_path / "results")[0][3]
    assert results(tmp_path / "again")[0][3] == [("out", value, "fail"), step]


def test_a_lot_with_answers_limits_and_a_profile_of_its_own_replays_without_those_files(
    hil, demo, tmp_path, monkeypatch
):
    monkeypatch.setenv("DEMO_ASKS", "1")
    (tmp_path / "instruments").mkdir()
    profile = (BUNDLED / "instruments/34461A.toml").read_text(encoding="utf-8").replace("READ?", "read?")
    (tmp_path / "instruments/34461A.toml").write_text(profile, encoding="utf-8")
    (tmp_path / "wide.csv").write_text("id,min,max,unit,pin\nout,2,3,V,OUT\n")
    lot = ("--units", 2, "--lot", "L1", "--serial", "X08", "--limits", "wide.csv", "--set", "out=2.7V")
    assert hil(*SIMULATE, *lot, "--option", "clamp", stdin="1.5 V\n2.5 V\n").returncode == 1
    shutil.rmtree(tmp_path / "instruments")
    (tmp_path / "wide.csv").unlink()
    assert hil("replay", "tape.jsonl", "--out", "again").returncode == 1
    replayed = results(tmp_path / "again")
    assert [(serial, verdict) for serial, verdict, *_ in replayed] == [("X08", "pass"), ("X09", "fail")]
    assert replayed == results(tmp_path / "results")


def test_part_of_a_plan_stays_incomplete_and_recording_changes_no_value(hil, demo, tmp_path):
    assert hil(*SIMULATE, "-k", "step").returncode == 3
    hil("run", "demo", "--sim", "-k", "step", "--out", "plain")
    assert "No divergence" in hil("replay", "tape.jsonl", "--out", "again").stdout
    assert results(tmp_path / "again") == results(tmp_path / "results") == results(tmp_path / "plain")
    assert results(tmp_path / "again")[0][1] == "incomplete"


@pytest.mark.parametrize(
    ("deed", "words"),
    [("os._exit(9)", "its run was killed"), ("import signal; signal.raise_signal(signal.SIGINT)", "aborted in")],
)
def test_a_run_that_was_ended_replays_as_far_as_it_came(hil, serve, demo, tmp_path, edit, monkeypatch, deed, words):
    edit(demo / "test_demo.py", "    shot =", f"    if os.environ.get('DEMO_ENDS'):\n        {deed}\n    shot =")
    bench = serve()
    with monkeypatch.context() as patch:
        patch.setenv("DEMO_ENDS", "1")
        hil(*RECORD)
    done = hil("replay", "tape.jsonl", "--out", "again")
    assert (done.returncode, words in done.stderr, "test_step" in done.stderr) == (3, True, True)
    ((_, verdict, _, checks),) = results(tmp_path / "again")
    assert (verdict, checks) == ("aborted", results(tmp_path / "results")[0][3])
    assert len(checks) == 1
    assert bench.switched[0].on


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data: b"", "not a recording: it is empty"),
        (lambda data: b"PK\x03\x04" + data, "not a recording"),
        (lambda data: data[:100], "header is cut short"),
        (lambda data: data.replace(b'"hil_recording":2', b'"hil_recording":3'), "format 3, and this hil reads 1 to 2"),
        (lambda data: data.replace(b"\n", b"\n\xff\xfe\n", 1), "line 2: the recording is damaged"),
        (lambda data: data.replace(b'"who":', b'"whom":', 1), "line 2, key who"),
        (lambda data: data.replace(b'"files":', b'"no":').replace(b"demo", b"gone"), "with --plan"),
        (lambda data: data.replace(b'"outcome":"pass","time"', b'"time"', 1), "key 0.*the recording is damaged"),
        (lambda data: data.replace(b'"started":"', b'"started":"on ', 1), "line 1, key started"),
    ],
)
def test_a_file_that_cannot_be_replayed(tape, spoil, words):
    tape.write_bytes(spoil(tape.read_bytes()))
    with pytest.raises(InputError, match=f"tape.jsonl.*{words}"):
        Replay(tape)


@pytest.mark.parametrize("name", ["../x.py", "a/../../x.py", "/x.py", "C:x.py", "a\\..\\..\\x.py", "a/.. /x.py", ""])
def test_a_carried_file_cannot_leave_its_folder(tape, name):
    rewrite(tape, lambda header, _: header["files"].update({name: ""}))
    with pytest.raises(InputError, match=r"line 1, key files.*not the name of a file inside a project"):
        Replay(tape)


def test_a_recording_carries_all_that_its_plan_needs(hil, demo, tmp_path, edit):
    (tmp_path / "conftest.py").write_text("import pytest\n@pytest.fixture\ndef pin(): return 'OUT'\n")
    (demo.parent / "common").mkdir()
    (demo.parent / "common/names.py").write_text("ROW = 'out'\n")
    edit(demo / "chip.toml", "[pins]", 'shares = ["common"]\n[pins]')
    edit(demo / "test_demo.py", "import os", "import os\nfrom ..common.names import ROW")
    edit(demo / "test_demo.py", "output(bench, dut, check", "output(bench, dut, check, pin")
    edit(demo / "test_demo.py", '"out", bench.voltage("OUT")', "ROW, bench.voltage(pin)")
    assert hil(*SIMULATE).returncode == 0
    for folder in ("testplans", "fixtures"):
        shutil.rmtree(tmp_path / folder)
    (tmp_path / "conftest.py").unlink()
    done = hil("replay", "tape.jsonl", "--out", "again")
    assert (done.returncode, "No divergence" in done.stdout) == (0, True), done.stdout + done.stderr
    assert "is not found, so the code that the recording carries is run" in done.stdout
    assert "changed since" not in done.stdout
    assert results(tmp_path / "again") == results(tmp_path / "results")


def test_a_bundled_plan_gives_way_to_the_carried_one_only_once_it_has_changed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder, tape = BUNDLED / "testplans/adm8845", tmp_path / "tape.jsonl"
    backend = recorded(Plan(folder), Real(Station()), tape)
    backend.claim([])
    backend.close()
    assert Replay(tape).origin.folder == folder
    rewrite(tape, lambda header, _: header["files"].update({"testplans/adm884x/leds.py": ""}))
    assert Replay(tape).origin.folder is None
    assert Replay(tape, "adm8845").origin.folder == folder


def outdate(header, lines):
    """As if an earlier version had waited longer."""
    header["version"] = "0.1.5"
    next(one for one in lines if one.get("sent") == "0.002 s")["sent"] = "0.005 s"


def test_an_earlier_versions_recording_that_diverges_gives_its_whole_records(hil, demo, tmp_path):
    assert hil(*SIMULATE, "--units", 2, "--set", "out=2.7V").returncode == 1
    rewrite(tmp_path / "tape.jsonl", outdate)
    done = hil("replay", "tape.jsonl", "--out", "again")
    assert done.returncode == 1
    for words in ("no longer matches", "diverges in test_demo.py::test_output of SIM-0001", "hil (it was 0.1.5)"):
        assert words in done.stdout
    with Store(tmp_path / "results") as first, Store(tmp_path / "again") as second:
        for then, now in zip(first.units(), second.units(), strict=True):
            assert list(second.checks(now.key)) == list(first.checks(then.key))
            assert list(second.tests(now.key)) == list(first.tests(then.key))
            assert (now.verdict, now.failed, now.reason, now.hard_bin) == ("fail", "out", then.reason, then.hard_bin)
            assert (now.station, now.about["physical"], now.uid == then.uid) == ("replay of tape.jsonl", False, False)
    assert "Nothing was replayed" in (tmp_path / "again/report.html").read_text(encoding="utf-8")


def test_other_limits_cannot_judge_a_recording_that_no_longer_matches(hil, tape, tmp_path):
    rewrite(tape, outdate)
    (tmp_path / "tight.csv").write_text("id,min,max,unit,pin\nout,2.550,2.552,V,OUT\n")
    done = hil("replay", "tape.jsonl", "--limits", "tight.csv", "--out", "again")
    assert (done.returncode, "tight.csv cannot judge it" in done.stderr) == (3, True)
    assert not (tmp_path / "again").exists()


def test_a_unit_that_an_earlier_recording_does_not_finish_is_no_pass(hil, tape, tmp_path):
    rewrite(tape, outdate)
    tape.write_bytes(tape.read_bytes().partition(b'"do":"verdict"')[0])
    assert hil("replay", "tape.jsonl", "--out", "again").returncode == 3
    ((_, verdict, _, checks),) = results(tmp_path / "again")
    assert (verdict, checks) == ("aborted", results(tmp_path / "results")[0][3])


def test_a_file_cut_in_the_middle_of_a_line_opens(tape):
    data = tape.read_bytes()
    tape.write_bytes(data[: data.index(b'"do":"verdict"')])
    assert [(part.start.sent, part.verdict) for part in Replay(tape).recorded.units] == [("A7", "")]


def test_recording_overwrites_nothing(tape, tmp_path):
    before, plan = tape.read_bytes(), Plan(tmp_path / "testplans/demo")
    backend = recorded(plan, Real(Station()), tape)
    assert tape.read_bytes() == before
    backend.claim([])
    backend.close()
    assert (tmp_path / "tape.1.jsonl").read_bytes() == before
    assert len(events(tape)) == 2
    with pytest.raises(InputError, match="exists, and is not a recording"):
        recorded(plan, Real(Station()), tmp_path / "station.toml").claim([])


def test_a_full_disk_stops_the_recording_but_not_the_traffic(serve, demo, tmp_path):
    class Full:
        def write(self, data):
            raise OSError(28, os.strerror(28))

        def close(self): ...

    serve()
    backend = recorded(Plan(demo), Real(load_station(tmp_path / "station.toml")), tmp_path / "tape.jsonl")
    backend.claim(["supply"])
    with pytest.raises(BenchError, match="in use"):
        Real(backend.station).claim(["supply"])
    backend.tape._file.close()
    backend.tape._file = Full()
    with backend.resource("supply") as supply:
        supply.read_termination = supply.write_termination = "\n"
        assert "E36312A" in supply.query("*IDN?")
    backend.close()
    assert os.strerror(28) in backend.tape.lost


@pytest.mark.parametrize(
    "error",
    [
        VisaIOError(-1073807339),
        ConnectionRefusedError(111, "Connection refused"),
        USBError("Resource busy", -6, 16),
        OSError("No such device"),
        ValueError("The device has no langid"),
    ],
)
def test_an_error_comes_back_as_it_was(error):
    again = Failure.model_validate_json(Failure.of(error).model_dump_json()).again()
    assert (type(again), str(again)) == (type(error), str(error))
