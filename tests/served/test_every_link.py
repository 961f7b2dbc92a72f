"""Whole runs, and their guardians, over the links that are not raw sockets."""

import signal
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="these tests send POSIX signals")
EVERY_LINK = pytest.mark.parametrize("link", ["serial", "usb", "hislip", "vxi11"])
ORDER = ["smu.1", "supply.2", "supply.1"]
REGULATING = "ISUM1"  # a query to the supply, with the part powered


def went_off(served):
    return [event.terminal for event in served.switched if not event.on]


def is_safe(run):
    return not (run.served.outputs_on() or run.faults.relays_closed(run.served) or "may still be" in run.printed)


@EVERY_LINK
def test_lost_reply_and_then_ctrl_c_in_mid_query(run, served):
    lost = served.inject("supply", "lost", REGULATING)
    served.inject("smu", "lost", r"READ\?", then=lambda: run.process.send_signal(signal.SIGINT))
    assert run() == 3
    assert lost.struck
    assert (run.unit.verdict, run.unit.reason) == ("aborted", "Ctrl-C")
    assert [check.value for check in run.checks] == pytest.approx([2.5, 2.45], abs=0.01)
    assert (went_off(served), list(served.stresses)) == (ORDER, [])
    assert is_safe(run), run.printed


@EVERY_LINK
def test_dropped_connection_costs_one_part_and_replays(run, served, hil, tmp_path):
    served.inject("supply", "closed", REGULATING)
    assert run("--units", "2", "--record", tmp_path / "run.jsonl") == 3
    assert f"supply (E36312A at {served.ports['supply'].address}): connection lost" in run.printed
    assert went_off(served)[:2] == ORDER[1:]
    assert is_safe(run), run.printed
    assert run.unit.verdict == "pass"
    assert sum("*RST" in message for message in served.ports["supply"].heard) == 2  # it may have restarted
    done = hil("replay", tmp_path / "run.jsonl")
    assert "No divergence" in done.stdout, done.stdout + done.stderr


@EVERY_LINK
def test_kill_9_in_mid_query(run, served):
    served.inject("smu", "late", r"READ\?", then=lambda: run.process.kill())
    assert run() == -signal.SIGKILL
    run.faults.wait_for_guardian(served)
    assert went_off(served) == ORDER
    assert is_safe(run), run.printed
