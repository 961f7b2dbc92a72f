"""However a run ends, the served bench must see the outputs go off in order, and the store must hold every check."""

import os
import re
import signal
import subprocess
import sys
import time

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="these tests send POSIX signals")
ORDER = ["smu.1", "supply.2", "supply.1"]  # the load, then the supplies in the reverse of their power-up order
MADE = ["out", "ref", "loaded"]


def last_off(served, count=3):
    events = list(served.switched)[-count:]
    assert not any(event.on for event in events), events
    return [event.terminal for event in events]


def ended_in_order(run, verdict, reason):
    assert run.served.outputs_on() == []
    assert last_off(run.served) == ORDER
    assert not run.served.stresses  # EN went low before its supply did
    assert (run.unit.verdict, run.ids[:3]) == (verdict, MADE)
    assert reason in run.unit.reason


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def guardian_of(process):
    table = subprocess.run(["ps", "-A", "-o", "ppid=,pid="], capture_output=True, text=True, check=True).stdout
    (pid,) = [pid for parent, pid in map(str.split, table.splitlines()) if int(parent) == process.pid]
    return int(pid)


def has_ended(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return state.strip()[:1] in ("", "Z")


@pytest.mark.parametrize(
    ("does", "status", "verdict", "reason"), [("fail", 1, "fail", "gave up"), ("raise", 3, "error", "RuntimeError")]
)
def test_a_test_that_goes_wrong_is_followed_by_power_off(run, does, status, verdict, reason):
    assert run(does=does) == status
    off = [event.terminal for event in run.served.switched if not event.on]
    assert off == [*ORDER, *ORDER[1:]]  # after that test, and again after the last
    assert run.served.outputs_on() == []
    assert not run.served.stresses
    assert (run.unit.verdict, run.ids) == (verdict, [*MADE, "step"])
    assert reason in run.unit.reason


@pytest.mark.parametrize(("name", "reason"), [("SIGINT", "Ctrl-C"), ("SIGTERM", "SIGTERM"), ("SIGHUP", "SIGHUP")])
def test_signal(run, name, reason):
    run.hang().send_signal(getattr(signal, name))
    assert run.finish() == 3
    ended_in_order(run, "aborted", reason)


def test_hangup_with_the_terminal_gone(run):
    process = run.hang()
    process.stdout.close()
    process.send_signal(signal.SIGHUP)
    process.wait(120)
    run.unit, checks = run.faults.stored(run.out)
    run.ids = [check.id for check in checks]
    ended_in_order(run, "aborted", "SIGHUP")


def test_more_ctrl_c_while_the_power_is_being_removed(run, served):
    process = run.hang()
    again = [
        served.inject(role, "none", "OUTP 0", then=lambda: process.send_signal(signal.SIGINT))
        for role in ("smu", "supply")
    ]
    process.send_signal(signal.SIGINT)
    assert run.finish() == 3
    assert all(fault.struck for fault in again)
    ended_in_order(run, "aborted", "Ctrl-C")
    assert "aborted" in (run.out / "report.html").read_text(encoding="utf-8")


def test_ctrl_c_in_fixture_set_up(run, served):
    served.inject("supply", "lost", r"OUTP 1, \(@2\)", then=lambda: run.process.send_signal(signal.SIGINT))
    assert run() == 3
    assert [event[1:] for event in served.switched] == [
        ("supply.1", True),
        ("supply.2", True),
        ("supply.2", False),
        ("supply.1", False),
    ]
    assert (run.unit.verdict, run.ids) == ("aborted", [])


def test_ctrl_c_in_a_query_whose_reply_comes_later(run, served):
    served.inject("smu", "partial", r"READ\?", then=lambda: run.process.send_signal(signal.SIGINT))
    assert run() == 3
    assert (served.outputs_on(), last_off(served), list(served.stresses)) == ([], ORDER, [])
    assert (run.unit.verdict, run.ids) == ("aborted", MADE[:2])
    assert "may still be on" not in run.printed


def test_ctrl_c_in_a_usb_transfer_still_lowers_the_lines(run, served):
    # 80 20 20 sets AD5, which is EN, high.
    served.inject("ftdi", "slow", "write 802020", seconds=0.3, then=lambda: run.process.send_signal(signal.SIGINT))
    assert run() == 3
    assert (served.outputs_on(), list(served.stresses), run.unit.verdict) == ([], [], "aborted")


def test_ctrl_c_in_a_power_cycle_leaves_the_power_off(run, served):
    served.inject("smu", "none", "OUTP 0", after=1, then=lambda: run.process.send_signal(signal.SIGINT))
    assert run(does="cycle") == 3
    ended_in_order(run, "aborted", "Ctrl-C")
    assert sum(event.on for event in served.switched) == 3


def test_hung_test(run):
    run.hang("--deadline", "4")
    assert run.finish() == 3
    ended_in_order(run, "aborted", "test_load ran past its 4 s deadline")


def test_hung_test_that_swallows_the_abort(run, served):
    run.hang(does="swallow").send_signal(signal.SIGINT)
    assert run.finish() == 3
    run.faults.wait_for_guardian(served)
    assert (served.outputs_on(), last_off(served)) == ([], ORDER)
    assert (run.unit.verdict, run.ids) == ("aborted", MADE)
    assert "the test would not stop" in run.printed


def test_call_that_never_lets_go_of_the_interpreter_ends_the_process():
    program = "from hil.safety import signals as i; i.GRACE = 0.05; one = i.Interrupts(); one.install()\n"
    program += "one.powering = True; one.deadline(0.5); sum(range(10**15))"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60)
    assert done.returncode
    assert "line 2" in done.stderr


@pytest.mark.parametrize("kind", ["refused", "silent"])
def test_one_dead_instrument_does_not_keep_the_others_on(run, served, kind):
    process = run.hang()
    served.inject("smu", kind)
    process.send_signal(signal.SIGTERM)
    assert run.finish() == 3
    assert (served.outputs_on(), last_off(served, 2)) == (["smu.1"], ORDER[1:])
    assert (run.unit.verdict, run.ids) == ("aborted", MADE)
    assert f"may still be on: smu.1 (OUT); smu (2450 at {served.ports['smu'].address})" in run.printed


@pytest.mark.parametrize("link", ["serial"])
def test_what_is_beyond_reach_is_named_one_by_one(run, served):
    process = run.hang()
    served.inject("supply", "refused")
    served.inject("mux", "refused")
    process.send_signal(signal.SIGTERM)
    assert run.finish() == 3
    assert sorted(served.outputs_on()) == ["supply.1", "supply.2"]
    assert run.faults.relays_closed(served) == ["mux.101", "mux.201"]
    assert "may still be on: supply.1 (VIN), supply.2 (VIO)" in run.printed
    assert "a relay may still be closed: mux.101, mux.201;" in run.printed
    assert "smu.1" not in run.printed


def test_guardian_reaches_a_source_that_obeys_but_does_not_answer(run, served):
    process = run.hang()
    served.inject("supply", "mute")
    process.send_signal(signal.SIGTERM)
    assert run.finish() == 3
    until(lambda: not served.outputs_on())
    assert last_off(served) == ORDER


def test_kill_9(run, served):
    guardian = guardian_of(run.hang())
    run.process.kill()
    run.finish()
    until(lambda: has_ended(guardian))
    assert (served.outputs_on(), last_off(served), run.faults.relays_closed(served)) == ([], ORDER, [])
    assert (run.unit.verdict, run.ids) == ("aborted", MADE)
    assert "may still be" not in run.printed


def test_kill_9_with_a_dead_instrument_and_a_forked_child(run, served):
    process = run.hang(does="fork")
    served.inject("smu", "silent")
    process.kill()
    until(lambda: served.outputs_on() == ["smu.1"])  # the child lives until `finish` closes its input
    run.finish()
    assert last_off(served, 2) == ORDER[1:]
    assert re.findall("hil: (.*): the guardian got no confirmation from smu", run.printed) == ["smu.1 may still be on"]


def test_next_run_first_makes_a_live_bench_safe(run, served):
    os.kill(guardian := guardian_of(run.hang()), signal.SIGKILL)
    run.process.kill()
    run.finish()
    until(lambda: has_ended(guardian))
    assert len(served.outputs_on()) == 3
    seen = []
    served.inject("ftdi", "none", then=lambda: seen.append(served.outputs_on()))
    served.inject("supply", "none", r"\*RST", then=lambda: seen.append(served.outputs_on()))
    assert run() == 0
    assert seen == [[], []]
    assert [event.terminal for event in served.switched][3:6] == ORDER


def test_protection_stands_before_the_output_goes_on(run, served):
    seen = {}

    def look(channel):
        supply = served.world.instruments["supply"]
        seen[channel] = (supply.get("ovp", channel), supply.get("amps", channel), supply.is_on(channel))

    for channel in (1, 2):
        served.inject("supply", "none", rf"OUTP 1, \(@{channel}\)", then=lambda channel=channel: look(channel))
    assert run() == 0
    assert seen == {1: (6.0, 0.05, False), 2: (4.0, 0.02, False)}  # chip.toml's ratings, the fixture's limits


@pytest.mark.parametrize(("command", "what"), [("VOLT:PROT ", "protection"), ("CURR ", "limit")])
def test_protection_that_does_not_take_keeps_the_output_off(run, served, command, what):
    served.inject("supply", "ignored", command)
    assert run() == 3
    assert not served.switched
    assert run.unit.verdict == "error"
    assert f"holds the {what}" in run.unit.reason


def test_second_run_is_refused_and_sends_nothing(run, served, hil, tmp_path):
    run.hang()
    before = {role: port.connections for role, port in served.ports.items()}
    other = tmp_path / "other.toml"  # the same instruments, spelt differently
    other.write_text(run.station.read_text().replace("TCPIP0", "TCPIP"))
    second = hil("run", run.faults.TINY, "--station", other)
    assert second.returncode == 3
    assert f"{served.ports['dmm'].port}::SOCKET is in use by another run" in second.stderr
    assert {role: port.connections for role, port in served.ports.items()} == before
    assert len(served.outputs_on()) == 3


def test_xdist_is_refused(run, served, tmp_path):
    command = [sys.executable, "-m", "pytest", "-c", os.devnull, "-p", "no:cacheprovider", "-n", "2"]
    command += [f"--confcutdir={run.faults.TINY}", run.faults.TINY, f"--hil-station={run.station}"]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env=environment)
    assert done.returncode == 2
    assert "xdist is for simulated work" in done.stdout + done.stderr
    assert not any(port.connections for port in served.ports.values())


def test_full_disk_stops_the_run_although_the_plan_swallows_the_error(run, served):
    import resource

    def fill():
        resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, (200_000, 200_000))

    served.inject("smu", "none", "OUTP 1", then=fill)
    assert run(does="flood") == 3
    assert (served.outputs_on(), last_off(served), run.unit.verdict) == ([], ORDER, "aborted")
    assert run.ids == [line.split()[1] for line in run.printed.splitlines() if line.startswith("checked ")]
    assert run.ids[:3] == MADE
    assert "step" not in run.ids
    assert "cannot store a result" in run.printed


def test_quick_campaign(faults):
    results = faults.campaign(len(faults.KINDS), seed=1, workers=4)
    assert [(result.trial, result.problems) for result in results if result.problems] == []
    assert sum(result.struck for result in results) >= len(results) // 2
