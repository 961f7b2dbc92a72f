"""`hil export`."""

from pathlib import Path
from typing import Annotated

import typer

Source = Annotated[str, typer.Argument(metavar="DIR|URL", help="A results folder or a postgresql:// URL.")]
Lot = Annotated[str | None, typer.Option(metavar="ID", help="Only this lot.")]
Serial = Annotated[str | None, typer.Option(metavar="SN", help="Only this serial.")]
Plan = Annotated[str | None, typer.Option(metavar="NAME", help="Only this plan.")]
Run = Annotated[str | None, typer.Option(metavar="ID", help="Only this run.")]


def command(
    source: Source,
    to: Annotated[Path, typer.Option(metavar="FILE", help="By extension: .csv .json .xlsx .parquet .stdf .html")],
    lot: Lot = None,
    serial: Serial = None,
    plan: Plan = None,
    run: Run = None,
) -> None:
    """Write results to a file."""
    from hil.results.export.formats import export
    from hil.results.source import attempts, open_results

    filters = {"lot": lot, "serial": serial, "plan": plan, "run": run}
    with open_results(source) as results:
        export(results, to, **filters)
        simulated = [unit.simulated for unit, _ in attempts(results, **filters)]
    note = f" ({sum(simulated)} SIMULATED)" if any(simulated) else ""
    print(f"Wrote {len(simulated)} unit{'s' * (len(simulated) != 1)}{note} to {to}")
