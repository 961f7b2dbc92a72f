import pytest

from hil.errors import BenchError, InputError
from hil.run.run import Run
from hil.run.settings import Settings
from hil.spec.content import find_plans
from hil.sweep.thermal import Thermal

BOTH = pytest.mark.parametrize("model", ["F4T", "Thermostream"])


@pytest.fixture
def rig(tmp_path):
    """The soak logic on an open simulated bench, and the simulated chamber behind it."""
    runs = []

    def make(model, soak=600.0, tell=lambda _: None):
        (tmp_path / "like.toml").write_text(f'[chamber]\nmodel = "{model}"\nresource = "unused"\n')
        runs.append(run := Run(Settings(sim=True, like=tmp_path / "like.toml")))
        run.extra_roles = ["chamber"]
        run.prepare([plan := run.plan(find_plans(["adm8840"])[0])])
        life = run.open(plan)
        return Thermal(life.parts, soak, 1.0, tell), life.backend.world.instruments["chamber"]

    yield make
    for run in runs:
        run.close()


@BOTH
def test_the_part_arrives_only_with_a_soak(rig, model):
    hasty, chamber = rig(model, soak=0.0)
    hasty.hold(85.0)
    assert chamber.air > 83.9 and chamber.circuit.model.temperature < 82
    patient, chamber = rig(model)
    patient.hold(-40.0)
    assert chamber.circuit.model.temperature == pytest.approx(-40, abs=0.1)
    assert patient.parts.conditions()["TEMP"] == -40
    patient.rest()
    assert chamber.circuit.model.temperature == pytest.approx(25, abs=0.1)


def test_leaving_the_window_starts_the_soak_again(rig):
    thermal, chamber = rig("F4T")
    opened = chamber.clock.now() + 400

    def open_the_door():
        chamber.air = 35.0
        chamber.changed("", 1)

    chamber.clock.at(opened, open_the_door)
    thermal.hold(25.0)
    assert chamber.clock.now() > opened + 600


def test_an_f4t_is_never_driven_in_fahrenheit(rig):
    thermal, chamber = rig("F4T")
    chamber.reset()  # as after a power cut
    chamber.write(b":SOURCE:CLOOP1:SPOINT?\n")
    assert chamber.output == b"77.0\n"  # 25 C
    chamber.output.clear()
    with pytest.raises(BenchError, match="not Celsius"):
        thermal.chamber.temperature()
    thermal.chamber.aim(85.0)
    assert chamber.target() == 85


@BOTH
def test_a_chamber_that_never_arrives(rig, model):
    thermal, chamber = rig(model)
    chamber.coldest = -20.0
    with pytest.raises(BenchError, match=r"did not settle at -40 degC .* reads -(20|19\.9)"):
        thermal.hold(-40.0)


@BOTH
def test_a_refused_set_point_is_noticed(rig, model):
    with pytest.raises(BenchError, match="after being sent 220"):
        rig(model)[0].chamber.aim(220.0)


@BOTH
def test_drift_spoils_a_point_and_brings_a_new_soak(rig, model):
    thermal, chamber = rig(model)
    thermal.hold(85.0)
    thermal.vouch()
    chamber.air = 80.0
    with pytest.raises(BenchError, match="drifted"):
        thermal.vouch()
    before = chamber.clock.now()
    thermal.hold(85.0)
    assert chamber.clock.now() > before + 600


@pytest.mark.parametrize(
    ("upset", "cause"),
    [
        (lambda chamber: setattr(chamber, "fault_bits", 17), "overheat, low air pressure"),
        (lambda chamber: chamber.write(b"DUTM 1\n"), "no DUT sensor"),
        (lambda chamber: chamber.write(b"HEAD 0\n"), "head is up"),
        (lambda chamber: setattr(chamber, "air", 999.9), "check its sensor"),
    ],
)
def test_thermostream_faults(rig, upset, cause):
    thermal, chamber = rig("Thermostream")
    upset(chamber)
    with pytest.raises(BenchError, match=cause):
        thermal.take([85.0])
    assert not chamber.get("flow")


def test_a_thermostreams_own_limits_are_checked_first(rig):
    thermal, chamber = rig("Thermostream")
    chamber.write(b"LLIM -30\n")
    with pytest.raises(InputError, match="limited to -30 to 205 degC, not -40"):
        thermal.take([25.0, -40.0])


@BOTH
def test_an_abort_while_heating_brings_the_part_back(rig, model):
    def tell(text):
        if chamber.air > 50:
            thermal.parts.interrupts.reason = "Ctrl-C"

    thermal, chamber = rig(model, tell=tell)
    thermal.take([85.0])
    with pytest.raises(KeyboardInterrupt):
        thermal.hold(85.0)
    thermal.release()
    chamber.clock.sleep(3600)
    assert chamber.circuit.model.temperature == 25


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_can_drive_the_thermostream(rig):
    adapters = pytest.importorskip("pymeasure.adapters")
    from pymeasure.instruments.temptronic import ATS545

    _, chamber = rig("Thermostream")

    class Direct(adapters.Adapter):
        def _write(self, command):
            chamber.write(command.encode() + b"\n")

        def _read(self):
            reply = chamber.output.decode().strip()
            chamber.output.clear()
            return reply

    stream = ATS545(Direct())
    stream.dut_type, stream.dut_mode = "T", "ON"
    stream.compressor_enable = True
    chamber.clock.sleep(70)
    stream.start()
    stream.set_point_number, stream.temperature_setpoint = 2, -40
    stream.temperature_soak_time = 20
    assert (stream.set_point_number, stream.temperature_setpoint, stream.head) == (2, -40, "down")
    assert stream.not_at_temperature()
    chamber.clock.sleep(200)
    assert stream.at_temperature() and stream.dut_temperature == -40 and not stream.error_code
    assert chamber.errors == []


def test_a_thermostream_cools_only_with_its_compressor(rig):
    thermal, chamber = rig("Thermostream", soak=60.0)
    thermal.hold(-40.0)
    assert chamber.circuit.model.temperature == pytest.approx(-40, abs=0.1)
    thermal, _ = rig("Thermostream", soak=60.0)
    del thermal.chamber.profile.commands["compressor"]
    with pytest.raises(BenchError, match=r"did not settle at -40 degC in 900 s, and reads 25"):
        thermal.hold(-40.0)
