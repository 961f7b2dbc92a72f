"""hil run"""

from typing import Annotated

import typer

from hil.cli._options import Plans, need_bench, with_settings
from hil.run.settings import Settings


@with_settings()
def command(
    plans: Plans,
    settings: Settings,
    keyword: Annotated[str, typer.Option("-k", metavar="WORDS", help="Only these tests; the unit is incomplete.")] = "",
) -> None:
    """Test parts against a plan."""
    from hil.run.launch import launch
    from hil.run.run import Run
    from hil.run.terminal import Terminal
    from hil.spec.content import find_plans

    need_bench(settings)
    folders, arguments = find_plans(plans), [f"-k={keyword}"] * bool(keyword)
    if settings.is_lot:
        from hil.production.lot import run_lot

        raise typer.Exit(run_lot(settings, folders, arguments))
    terminal = Terminal()
    status = launch(Run(settings, [terminal]), folders, arguments=arguments)
    if settings.out and (settings.out / "report.html").is_file():
        terminal.say(f"Report: {settings.out / 'report.html'}")
    raise typer.Exit(status)
