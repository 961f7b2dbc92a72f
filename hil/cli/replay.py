"""hil replay"""

from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from hil.errors import BenchError

REPORTED = 20  # units on the report's page; the store holds them all


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What hil run --record wrote.")],
    plan: Annotated[str, typer.Option("--plan", metavar="PLAN", help="Use this plan, not the recorded one.")] = "",
    limits: Annotated[Path | None, typer.Option(metavar="FILE", help="Judge the readings by these rows.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for results.")] = Path("results", "replay"),
) -> None:
    """Run a plan again from a recording, with no hardware, and name the first divergence."""
    from hil.backends.playback import Stopped
    from hil.replay.replay import Replay
    from hil.results.files import replacing
    from hil.results.report.unit import write_report
    from hil.run.terminal import Terminal, printable

    replay = Replay(file, plan, limits)
    terminal = Terminal(brief=len(replay.parts) > 1)
    try:
        status = replay.play(out, [terminal])
    except Stopped as why:
        raise BenchError(printable(str(why))) from None
    else:
        results = f"{replay.differing} tests have other results" if replay.differing else "so are the results"
        if replay.player.finished:
            terminal.say(f"No divergence: all {replay.player.played} events are as recorded, and {results}.")
    finally:
        if (run := getattr(replay, "run", None)) and run.verdicts and not run.lost:
            with replacing(out / "report.html") as draft:
                write_report(run.store, islice(run.store.units(run=run.id), REPORTED), draft)
            terminal.say(f"Report: {out / 'report.html'}")
    raise typer.Exit(status)
