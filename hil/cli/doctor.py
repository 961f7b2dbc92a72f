"""hil doctor"""

import json
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from hil.cli._options import AsJson, PartialFlag
from hil.errors import BenchError, InputError


def _counted(count: int, word: str) -> str:
    return f"1 {word}" if count == 1 else f"{count or 'no'} {word}s"


def command(
    plan: Annotated[str, typer.Argument(metavar="[PLAN]", help="Also check that the station fits this plan.")] = "",
    station: Annotated[Path | None, typer.Option(metavar="FILE", help="Without it, only this machine.")] = None,
    option: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A fitted option of the fixture.")] = None,
    probe: Annotated[
        bool, typer.Option("--probe", help="Check the leads, power the socket, and let the driver look.")
    ] = False,
    as_json: AsJson = False,
    partial: PartialFlag = False,
) -> None:
    """Check this machine and a station, and say how to mend each fault. Only --probe switches an output on."""
    from hil.bringup.doctor.station import Doctor, check_machine
    from hil.bringup.wiring.nets import wired_plan
    from hil.run.terminal import printable
    from hil.spec.station import load_station

    if (probe or option) and not plan:
        raise InputError("--probe and --option need a PLAN")
    if plan and not station:
        raise InputError(f"give --station FILE, to check that it fits {plan}")
    own = load_station(station) if station else None
    chosen = wired_plan(plan, option or [], own if partial else None) if plan else None
    findings = []
    try:
        for one in Doctor(own, chosen).findings(probe) if own else check_machine():
            findings.append(one)
            if not as_json:
                word = one.status if one.status == "ok" else one.status.upper()
                text = f"{one.text}\nFix: {one.fix}" if one.fix else one.text
                print(f"{word:<8}{one.subject:<10} " + printable(text).replace("\n", "\n" + " " * 19), flush=True)
    except KeyboardInterrupt as error:
        raise BenchError(f"aborted: {str(error) or 'Ctrl-C'}") from None
    counts = Counter(one.status for one in findings)
    if as_json:
        print(json.dumps({"ok": not counts["fault"], "findings": [one._asdict() for one in findings]}, indent=2))
    else:
        tally = ", ".join(_counted(counts[word], word) for word in ("fault", "warning"))
        advice = "" if station else " Give --station FILE to check a bench too."
        print(f"\n{tally.capitalize()}.{advice}")
    raise typer.Exit(3 if counts["fault"] else 0)
