"""hil replay"""

import os
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.errors import BenchError, HilError

if TYPE_CHECKING:
    from hil.replay.recorded import Recorded
    from hil.replay.replay import Replay
    from hil.replay.trial import Mismatch
    from hil.results.store import Store
    from hil.run.terminal import Terminal

REPORTED = 20  # units on the report's page; the store holds them all


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What hil run --record wrote.")],
    plan: Annotated[str, typer.Option("--plan", metavar="PLAN", help="Use this plan, not the recorded one.")] = "",
    limits: Annotated[Path | None, typer.Option(metavar="FILE", help="Judge the readings by these rows.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for results.")] = Path("results", "replay"),
) -> None:
    """Run a plan again from a recording, with no hardware, and name the first divergence."""
    from hil.replay.replay import Replay
    from hil.replay.trial import try_aside
    from hil.run.terminal import Terminal, printable

    replay = Replay(file, plan, limits)
    terminal = Terminal(brief=len(replay.recorded.units) > 1)
    try:
        mismatch = try_aside(file, plan) if replay.is_earlier else None
    except KeyboardInterrupt:
        raise HilError("the replay was aborted: Ctrl-C") from None
    if not mismatch:
        raise typer.Exit(_play(replay, out, terminal))
    if limits:
        advice = "Without --limits, its recorded results are stored."
        raise BenchError(printable(f"{_told(replay.recorded, mismatch)}\nSo {limits} cannot judge it. {advice}"))
    raise typer.Exit(_restore(replay.recorded, mismatch, out, terminal))


def _play(replay: "Replay", out: Path, terminal: "Terminal") -> int:
    from hil.backends.playback import Stopped
    from hil.run.terminal import printable

    try:
        status = replay.play(out, [terminal])
    except Stopped as why:
        raise BenchError(printable(str(why))) from None
    else:
        results = f"{replay.differing} tests have other results" if replay.differing else "so are the results"
        if replay.player.finished:
            terminal.say(f"No divergence: all {replay.player.played} events are as recorded, and {results}.")
    finally:
        if (run := replay.run) and run.verdicts and not run.lost:
            _report(run.store, run.id, out, terminal)
    return status


def _told(recorded: "Recorded", mismatch: "Mismatch") -> str:
    return (
        f"{recorded.path} is from hil {recorded.header.version}, and no longer matches.\n"
        f"{mismatch.where}\nChanged since then: {', '.join(mismatch.changed)}."
    )


def _restore(recorded: "Recorded", mismatch: "Mismatch", out: Path, terminal: "Terminal") -> int:
    from hil.replay.restore import missing, restore
    from hil.results.store import Store

    terminal.notice(_told(recorded, mismatch))
    terminal.notice(f"Its recorded checks and verdicts are stored; nothing is judged again. {missing(recorded)}")
    run = os.urandom(16).hex()
    with Store(out, create=True) as store:
        for unit in restore(recorded, store, run):
            terminal.say(f"{unit.plan} {unit.serial}, as recorded", unit.verdict)
        if recorded.units:
            _report(store, run, out, terminal)
    return recorded.status


def _report(store: "Store", run: str, out: Path, terminal: "Terminal") -> None:
    from hil.results.files import replacing
    from hil.results.report.unit import write_report

    with replacing(out / "report.html") as draft:
        write_report(store, islice(store.units(run=run), REPORTED), draft)
    terminal.say(f"Report: {out / 'report.html'}")
