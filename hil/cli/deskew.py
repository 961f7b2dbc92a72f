"""hil deskew"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from hil.errors import InputError


def command(
    station: Annotated[Path, typer.Option(metavar="FILE", help="The station that has the scope.")],
    role: Annotated[str, typer.Option(help="The scope's table in that file.")] = "scope",
    channels: Annotated[int, typer.Option(min=2, max=4, help="How many channels have a probe, from 1 up.")] = 4,
    low: Annotated[str, typer.Option(metavar="VOLTS", help="Where the edge starts.")] = "0 V",
    high: Annotated[str, typer.Option(metavar="VOLTS", help="Where the edge ends.")] = "3.3 V",
) -> None:
    """Measure the skew between a scope's channels. First put all its probes on one fast edge that repeats."""
    from hil.backends.real import Real
    from hil.spec.reading import number
    from hil.spec.station import Profiles, load_station, skew_line
    from hil.visa import instrument_for
    from hil.visa.link import Link
    from hil.visa.scope.base import Scope
    from hil.visa.scope.deskew import measure_skew

    if not number(low, "V") < number(high, "V"):
        raise InputError(f"--low {low} must be below --high {high}")
    own = load_station(station)
    if role not in own.instruments:
        raise own.mistake(role, "missing; name the scope's table with --role")
    backend, entry, profile = Real(own), own.entry(role), Profiles(own.path).of(own, role)
    link = Link(role, profile, entry.resource, partial(backend.resource, role), own.slack)
    if not isinstance(scope := instrument_for(profile)(link, backend.clock, own.mains), Scope):
        raise own.mistake(role, "it is not a scope")
    scope.probe = entry.probe
    try:
        backend.claim([role])
        link.open()
        scope.setup()
        skew = measure_skew(scope, channels, number(low, "V"), number(high, "V"))
    finally:
        link.close()
        backend.close()
    print(f"# For the table [{role}] of {station}. Measure again when a probe or its lead is changed.")
    print(skew_line(skew))
