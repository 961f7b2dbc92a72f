"""The supplies' and the DMM's leads, checked at a voltage that harms no part if they are the wrong way round."""

from math import copysign

from hil.bench.parts import Parts
from hil.bench.voltmeter import GroundedLow
from hil.bringup.doctor.finding import Finding
from hil.errors import InterlockError
from hil.spec.fixture import Power
from hil.spec.reading import Reading

GENTLE = 0.2  # volts, too few for a protection diode to conduct
GENTLE_LIMIT = 0.05  # amps, well above what a coarse supply's own ammeter can miss
_LOW_FIX = "Take the wire from the DMM's LO to ground out, and wire LO as hil wiring lists it."


def check_leads(parts: Parts) -> list[Finding]:
    """One supply after the other, so that two of the same voltage cannot stand in for each other."""
    found = []
    parts.rig.ready()
    for step in parts.rig.fixture.power:
        volts, limit = copysign(min(GENTLE, abs(step.voltage)), step.voltage), min(step.limit, GENTLE_LIMIT)
        try:
            parts.sources.supply(step.pin, volts, limit)
        except InterlockError as error:
            found.append(_unchecked(step, str(error)))
            break
        parts.settling.wait_longer(step.settle)
        if problem := parts.proofs.trouble().problem:
            found.append(_unchecked(step, problem))
            break
        found += _check_step(parts, step, volts, limit)
        if any(one.status == "fault" for one in found):
            break
    parts.power.off()
    return found


def _unchecked(step: Power, cause: str) -> Finding:
    text = f"the leads from {step.pin} on were not checked: {cause}"
    return Finding("warning", "fixture", "leads", text, "Check them with a meter before a part goes in.")


def _check_step(parts: Parts, step: Power, volts: float, limit: float) -> list[Finding]:
    found = []
    if not parts.voltmeter.reaches(step.pin):
        text = f"the DMM does not reach {step.pin}, so the leads of {step.source} were not checked"
        found.append(Finding("warning", "fixture", "leads", text, "Check them with a meter before a part goes in."))
    elif volts:
        found.append(_check_polarity(parts, step, volts))
    if step.ammeter and not any(one.status == "fault" for one in found):
        try:
            parts.voltmeter.prove_low_floats(step.source, limit)
            found.append(Finding("ok", "fixture", "low", f"the DMM's LO leaves ground for the current into {step.pin}"))
        except GroundedLow as error:
            found.append(Finding("fault", "fixture", "low", str(error), _LOW_FIX))
    return found


def _share(parts: Parts, pin: str, volts: float) -> float:
    return parts.voltmeter.read(pin, abs(volts) / 20).value / volts


def _check_polarity(parts: Parts, step: Power, volts: float) -> Finding:
    share = _share(parts, step.pin, volts)
    if share > 0.5:
        return Finding("ok", "fixture", "leads", f"{step.source} reaches {step.pin}, the right way round")
    if share < -0.5:
        text = f"{step.pin} reads with the wrong sign: the leads of {step.source}, or the DMM's HI and LO, are swapped"
        return Finding("fault", "fixture", "leads", text, "Find out which with a meter, and swap them back.")
    text = f"{step.source} is on, but the DMM does not find it on {step.pin}"
    for pin in parts.rig.fixture.supplies:
        if pin not in parts.sources.applied and parts.voltmeter.reaches(pin) and abs(_share(parts, pin, volts)) > 0.5:
            text += f": it is on {pin}, so two supplies or two of the DMM's channels are swapped"
    return Finding("fault", "fixture", "leads", text, "Check the routes of both against hil wiring.")


def check_direction(step: Power, drawn: Reading) -> list[Finding]:
    """An ammeter that is the wrong way round would pass any upper limit. It takes a load to show that."""
    backward = drawn.value * step.voltage < 0 and abs(drawn.value) > 3 * drawn.uncertainty
    if not (backward and step.ammeter and step.source.kind == "supply"):
        return []
    text = f"{step.pin} draws {drawn}, which a supply cannot sink: the ammeter's leads are swapped"
    return [Finding("fault", "fixture", "ammeter", text, "The DMM's I goes to the supply's side, and LO to the pin.")]
