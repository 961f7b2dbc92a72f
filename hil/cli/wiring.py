"""hil wiring"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from hil.cli._options import AsJson, OnePlan, PartialFlag
from hil.errors import InputError


def command(
    plan: OnePlan,
    option: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Fit one of the fixture's options.")] = None,
    station: Annotated[Path | None, typer.Option(metavar="FILE", help="Name this station's instruments.")] = None,
    to: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The drawing, as .svg or .html (wiring-PLAN.svg).")
    ] = None,
    bom: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the bill of materials as CSV.")] = None,
    as_json: AsJson = False,
    partial: PartialFlag = False,
) -> None:
    """Print a plan's connections and bill of materials, and draw them. With --json, only --to gives a drawing."""
    from hil.bringup.wiring.bill import write_csv
    from hil.bringup.wiring.drawing import as_svg
    from hil.bringup.wiring.nets import wired_plan, wiring
    from hil.bringup.wiring.table import as_html, as_text
    from hil.results.files import replacing
    from hil.run.terminal import printable
    from hil.spec.station import load_station

    if to and to.suffix.lower() not in (".svg", ".html"):
        raise InputError(f"{to}: the drawing's name must end in .svg or .html")
    if bom and bom.suffix.lower() != ".csv":
        raise InputError(f"{bom}: the name of the bill of materials must end in .csv")
    if partial and not station:
        raise InputError("--partial needs --station FILE")
    own = load_station(station) if station else None
    hookup = wiring(wired_plan(plan, option or [], own if partial else None), own)
    print(json.dumps(asdict(hookup), indent=2) if as_json else printable(as_text(hookup)))
    if bom:
        with replacing(bom) as draft:
            write_csv(hookup.bill, draft)
    if to or not as_json:
        to = to or Path(f"wiring-{hookup.plan}.svg")
        drawing = as_svg(hookup) if to.suffix.lower() == ".svg" else as_html(hookup, as_svg(hookup, alone=False))
        with replacing(to) as draft:
            draft.write_text(drawing, encoding="utf-8")
        if not as_json:
            print(printable(f"\nDrawing: {to}"))
