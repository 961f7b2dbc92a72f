"""hil sweep"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli._options import OnePlan, need_bench, with_settings
from hil.errors import HilError, InputError
from hil.run.settings import Settings
from hil.spec.labels import vet_label

if TYPE_CHECKING:
    from hil.sweep.campaign import Sweep

Over = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUES",
        help="An axis: a pin, I_<pin> or TEMP, and A,B,C or START:STOP:STEP or START:STOP:logN. "
        "With none, the plan's sweep.toml is used.",
    ),
]
_SHARED = "sim station limits select option operator allow_overdue deadline seed set defect like"


@with_settings(*_SHARED.split())
def command(
    plan: OnePlan,
    settings: Settings,
    over: Over = None,
    keyword: Annotated[str | None, typer.Option("-k", metavar="WORDS", help="Only these tests.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder of its own (results/sweep-PLAN).")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Measure the points that the folder lacks.")] = False,
    serial: Annotated[list[str] | None, typer.Option(metavar="SN", help="A part's serial; one for each part.")] = None,
    lot: Annotated[str, typer.Option(metavar="ID", help="The parts' lot.", show_default=False)] = "",
    units: Annotated[int | None, typer.Option(metavar="N", min=1, help="How many parts to sweep.")] = None,
    soak: Annotated[
        str | None, typer.Option(metavar="TIME", help="How long to stay at a temperature before measuring.")
    ] = None,
    window: Annotated[float, typer.Option(metavar="KELVIN", help="How near the set point the soak begins.")] = 1.0,
    most_faults: Annotated[
        int, typer.Option(metavar="N", min=0, help="Stop after this many bench faults in a row; 0 never stops.")
    ] = 10,
    report: Annotated[bool, typer.Option(help="Write DIR/report.html at the end.")] = True,
) -> None:
    """Run a plan over supplies, loads and temperature."""
    from hil.run.run import Run
    from hil.spec.content import find_plans
    from hil.sweep.campaign import Request, Sweep
    from hil.sweep.example import load_example
    from hil.sweep.grid import parse_axes, seconds
    from hil.sweep.progress import Progress

    need_bench(settings)
    if len(folders := find_plans([plan])) != 1:
        raise InputError("a sweep takes one plan")
    settings.out = out or Path("results", f"sweep-{folders[0].name}")
    settings.lot, settings.select = lot, settings.select or "full"  # here a lot does not imply production's tests
    run, serials, place = Run(settings), [vet_label(one, "each --serial") for one in serial or []], "--over"
    if not (chosen := run.plan(folders[0])).has_chip:
        raise InputError(f"{chosen.folder}: a sweep needs a chip.toml and a fixture, to set its conditions with")
    if len(set(serials)) < len(serials):
        raise InputError("each --serial must be a different text of 1 to 255 printable characters")
    if serials and units not in (None, len(serials)):
        raise InputError(f"--units {units} needs {units} of --serial, or none")
    if not 0.1 <= window <= 10:
        raise InputError("--window must be from 0.1 to 10 kelvin")
    try:
        soak_seconds = None if soak is None else seconds(soak)
    except InputError as error:
        raise InputError(f"--soak {soak!r}: {error}") from None
    if not over:
        example = load_example(chosen.folder)
        over, place, keyword = example.over, f"{example.path}, key over:", example.tests if keyword is None else keyword
    axes = parse_axes(over, [step.pin for step in chosen.fixture.power], place)
    request = Request(
        axes, keyword or "", serials, units or len(serials) or 1, soak_seconds, window, resume, most_faults
    )
    raise typer.Exit(_run(Sweep(run, chosen, request, Progress()), report))


def _run(sweep: "Sweep", report: bool) -> int:
    """A sweep that ended early is reported too, as far as it came."""
    failure, say = None, sweep.progress.say
    try:
        sweep.start()
    except KeyboardInterrupt:
        sweep.run.interrupts.signalled = True
    except HilError as error:
        failure = error
    verdicts = sweep.tally()
    if sweep.manifest:
        counts = ", ".join(f"{count} {word}" for word, count in verdicts.items())
        word = "incomplete" if verdicts["missing"] else ""
        word = word or next((word for word in ("error", "incomplete", "fail") if verdicts[word]), "pass")
        simulated = " (SIMULATED)" if sweep.simulated else ""
        say(f"{sweep.plan.name}{simulated}: {sweep.total} points: {counts}", word)
        if verdicts["missing"]:
            say("The same command with --resume measures the missing points.")
        if report and verdicts["missing"] < sweep.total:
            from hil.sweep.report import write_report

            try:
                write_report([sweep.out], sweep.out / "report.html")
                say(f"Report: {sweep.out / 'report.html'}")
            except KeyboardInterrupt:
                sweep.run.interrupts.signalled = True
            except HilError as error:
                failure = failure or error
    if failure:
        raise failure
    return sweep.status(verdicts)
