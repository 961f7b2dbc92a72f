"""The one check that switches outputs on: power the part as a run would, and let its driver look at it."""

from hil.backends.real import Real
from hil.bench.bench import Bench
from hil.bench.journal import Keyboard
from hil.bench.life import LifeCycle
from hil.bench.rig import Rig, site_roles
from hil.bringup.doctor.finding import Finding
from hil.bringup.doctor.leads import check_direction, check_leads
from hil.errors import BenchError, InputError
from hil.safety.signals import Interrupts
from hil.spec.plan import Plan
from hil.spec.reading import InvalidReading
from hil.spec.units import format_quantity

DEADLINE = 60.0  # seconds
_POWER_FIX = "Take the part out and probe again. If the fault stays, check the fixture against hil wiring."


def _supplies(life: LifeCycle) -> list[Finding]:
    bench = life.bench
    bench.power_on()
    life.parts.proofs.diagnose()  # raises for a supply in current limit, or one that the DMM does not find on its pin
    found = []
    for step in life.rig.fixture.power:
        text = f"{step.pin} is set to {format_quantity(step.voltage, 'V')}"
        if life.parts.voltmeter.reaches(step.pin):
            text += f", reads {bench.voltage(step.pin)}"
        if life.rig.instruments[step.source.role].has("current?"):
            drawn = bench.current(step.pin)
            text += f", and draws {drawn}"
            found += check_direction(step, drawn)
        found.append(Finding("ok", "part", "power", text))
    return found


def _diagnosis(bench: Bench, plan: Plan) -> list[Finding]:
    if not hasattr(plan.driver_class, "diagnose"):
        return []
    try:
        said = plan.driver(bench).diagnose()
        return [Finding("ok", "part", "diagnose", str(line)) for line in ([said] if isinstance(said, str) else said)]
    except (BenchError, InvalidReading) as error:
        fix = "See that a part is in the socket, the right way round, and check its lines against hil wiring."
        return [Finding("fault", "part", "diagnose", str(error), fix)]
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{plan.folder / 'driver.py'}: diagnose failed: {type(error).__name__}: {error}") from None


def probe(plan: Plan, backend: Real) -> list[Finding]:
    """The findings come once the power is off again."""
    interrupts, found = Interrupts(), list[Finding]()
    life = LifeCycle(plan, Rig(plan, backend, site_roles(plan.fixture, 1)[0]), interrupts)
    life.parts.journal = Keyboard(interrupts)
    interrupts.install()
    try:
        life.open()
        interrupts.deadline(DEADLINE, "the probe")
        found += check_leads(life.parts)
        if not any(one.status == "fault" for one in found):
            found += _supplies(life)
            found += _diagnosis(life.bench, plan)
    except (BenchError, InvalidReading) as error:
        found.append(Finding("fault", "part", "power", str(error), _POWER_FIX))
    finally:
        interrupts.deadline(None)
        try:
            life.close()
        except BenchError as error:
            found.append(Finding("fault", "part", "power", str(error), "Switch the sources off by hand, now."))
        interrupts.remove()
    if interrupts.reason and not interrupts.signalled:
        raise BenchError(interrupts.reason)
    interrupts.poll()
    return found
