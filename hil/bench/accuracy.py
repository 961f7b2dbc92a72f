"""How exact a reading must be for a row, and which rows a station is too weak for."""

from hil.bench.rig import Rig
from hil.errors import InputError
from hil.spec.formula import Values
from hil.spec.limits import Row
from hil.spec.plan import Plan
from hil.spec.units import format_quantity
from hil.visa.source import ringing

AIM = 10.0  # the test uncertainty ratio that readings are set up for
FLOOR = 4.0  # the customary least


def tolerance(low: float | None, typical: float | None, high: float | None) -> float | None:
    """Half the width of a limit. With one side, the distance from the typical value, or else from zero."""
    if low is not None and high is not None:
        return (high - low) / 2
    if (only := high if low is None else low) is None:
        return None
    return abs(only - (typical or 0.0))


def needed_uncertainty(row: Row, present: Values) -> float | None:
    try:
        low, typical, high = row.at(present)
    except InputError:
        return None
    if not row.asserted:
        return abs(typical) / 200 if typical else None
    return (tolerance(low, typical, high) or 0.0) / AIM


def weak_rows(plan: Plan, rig: Rig) -> list[str]:
    """From the profiles alone, so it can be said before power-up. It covers rows that name their pins."""
    fixture, found = plan.fixture, {}
    nominal = {step.pin: step.voltage for step in fixture.power}
    metered = {step.pin for step in fixture.power if step.ammeter}
    kinds = {"V": ("dmm",), "A": ("smu", "supply", "load"), "s": ("scope",), "Hz": ("scope",), "V/s": ("scope",)}
    for row, pin in [(one, name) for one in plan.limits.rows if one.asserted for name in one.pins]:
        try:
            low, typical, high = row.at(nominal)
        except InputError:
            continue
        room, size = tolerance(low, typical, high), max(abs(low or 0.0), abs(high or 0.0))
        roles = [terminal.role for terminal in fixture.terminals(pin, kinds.get(row.unit, ()))]
        choices = []
        for role in roles + ["dmm"] * (row.unit == "A" and pin in metered):
            profile = rig.drivers[role].profile
            if profile.scope:
                # The scope's own rise time; it blurs a time by about a third of that.
                blur = 0.35 / profile.scope.bandwidth / 3
                best = {"s": blur, "Hz": size * size * blur / 10, "V/s": 0.0}[row.unit]
            else:
                span = profile.range_for(profile.ranges(row.unit), size)
                best = profile.uncertainty(span, size, profile.integration[-1].nplc if profile.integration else None)
            choices.append((best, profile.model))
        if room and choices and (best := min(choices)[0]) * FLOOR > room:
            at_best, allowed = (format_quantity(value, row.unit, 2) for value in (best, room))
            found[row.id] = (
                f"the {min(choices)[1]} is too weak for {row.id}: at best {at_best} against a tolerance of {allowed}"
                f" ({room / best:.1f}:1), so good parts may read marginal"
            )
    for row, pin in [(one, name) for one in plan.limits.rows if one.unit == "A" for name in one.pins]:
        farads = sum(map(fixture.capacitance, fixture.joined(()).get(pin, [pin])))
        for terminal in fixture.terminals(pin, ("smu",)) if pin not in metered else ():
            if why := ringing(rig.drivers[terminal.role].profile, terminal.channel, farads):
                found[row.id] = f"{terminal.role} is too weak for {row.id} while it holds {pin} at a voltage: {why}"
    if not 18 <= rig.station.ambient <= 28:  # no profile has a temperature coefficient
        found[""] = f"the instruments' accuracies hold from 18 to 28 degC, and ambient is {rig.station.ambient:g} degC"
    return list(found.values())
