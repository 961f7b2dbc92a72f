"""The bundled plans, unchanged, on one supply, one DMM, one scope and one FT232H."""

import json

import pytest

PRODUCTION = ("run", "adm8840", "--sim", "--select", "production", "--partial", "--like")


def test_the_adm8840_in_production(hil, small, stored):
    done = hil(*PRODUCTION, small)
    unit, checks = stored()
    assert (done.returncode, unit.verdict) == (3, "incomplete")
    assert done.stdout.index("left out: test_inputs.py::test_input_current[VCC=3.6V] needs an SMU") < done.stdout.index(
        "test_contact"
    )
    assert set(unit.about["instruments"]) == {"dmm", "supply", "scope", "ftdi"}
    assert 0 < unit.about["moves"] <= 40 and f"{unit.about['moves']} moves" in done.stdout
    passed = {check.id for check in checks if check.outcome == "pass"}
    assert passed >= {"icc_shutdown", "vih", "vil", "amplitude_dnl", "centre_dnl"}
    # The datasheet's ranges of load. Each end is reached to within what a standard resistor allows.
    for id, pin, least, most in [
        ("vout_5v", "5VOUT", 10e-6, 5e-3),
        ("vout_p15", "+15VOUT", 1e-6, 100e-6),
        ("vout_n15", "-15VOUT", 1e-6, 100e-6),
    ]:
        corners = {c.conditions["VCC"]: abs(c.conditions[f"I_{pin}"]) for c in checks if c.id == id}
        assert id in passed and least <= corners[3.6] <= 1.6 * least and 0.9 * most <= corners[2.7] <= most
    heavy = next(check for check in checks if check.id == "vout_5v" and check.conditions["VCC"] == 2.7)
    assert heavy.conditions["I_5VOUT"] == pytest.approx(heavy.value / 1050, rel=1e-3)


@pytest.mark.parametrize(
    ("flaw", "row"),
    [
        ("--set=vout_5v=5.3V", "vout_5v"),  # which also takes the resistor's current past 5 mA
        ("--set=vout_p15=14.38V", "vout_p15"),  # 13.97 V at 100 uA, but above 14 V at the first resistor's 87 uA
        ("--defect=dead_negative_rail", "vout_n15"),
        ("--defect=weak_5v", "vout_5v"),
        ("--set=icc_shutdown=7uA", "icc_shutdown"),
    ],
)
def test_a_bad_adm8840_fails(hil, small, stored, flaw, row):
    done = hil(*PRODUCTION, small, flaw)
    unit, checks = stored()
    assert (done.returncode, unit.verdict) == (1, "fail")
    assert row in {check.id for check in checks if check.outcome == "fail"}


def test_a_part_can_pass_if_every_test_ran(hil, small, stored):
    assert hil("run", "adm8840", "--sim", "--like", small, "--partial").returncode == 0
    assert "input_current" in {check.id for check in stored()[1]}


@pytest.mark.parametrize(
    ("plan", "beyond"),
    [
        ("tps65632", set()),
        ("adm8845", {"led_matching", "led_accuracy"}),
        ("adm8846", {"led_matching", "led_accuracy"}),
    ],
)
def test_the_guaranteed_rows_that_are_reached_are_those_that_a_run_checks(hil, small, stored, plan, beyond):
    rows = json.loads(hil("limits", plan, "--station", small, "--json").stdout)
    guaranteed = {row["id"]: row["reach"] for row in rows if row["kind"] == "guaranteed"}
    assert {id for id, reach in guaranteed.items() if not reach.startswith("reached")} == beyond
    assert all(guaranteed[id].startswith("needs an SMU") for id in beyond)
    assert hil("run", plan, "--sim", "--like", small, "--partial").returncode == 3
    unit, checks = stored()
    assert unit.verdict == "incomplete" and {check.outcome for check in checks} <= {"pass", "info"}
    assert set(guaranteed) - {check.id for check in checks} == beyond


def test_plans_that_cannot_be_powered_say_what_they_lack(hil, small, stored):
    done = hil("run", "max8798", "ad8385", "--sim", "--like", small, "--partial")
    assert done.returncode == 3 and stored()[0].verdict == "incomplete" and not stored()[1]
    assert "needs 5 supply channels, and none is left for VDD, BOOST" in done.stdout
    assert "needs 6 supply channels" in done.stdout and "an FT232H for its logic pins (ftdi2)" in done.stdout


def test_the_advice_names_the_instrument_that_adds_most(hil, project, small):
    with (project.plan / "test_regulator.py").open("a") as file:
        file.write("\ndef test_short(bench, check):\n    bench.force('OUT', 0, '9 mA', may_limit=True)\n")
        file.write("    check('short', bench.voltage('OUT'))\n")
    with (project.plan / "limits.csv").open("a") as file:
        file.write("short,,,,,1,V,Example,,,\n")
    said = hil("limits", "regulator", "--station", small).stdout
    assert "6 of the 7 rows" in said and "Most would be added by an SMU: 1 rows" in said


def test_without_partial_the_run_is_refused_and_the_simulator_says_what_it_adds(hil, project, small, tmp_path):
    (tmp_path / "station.toml").write_text(small.read_text().replace("192.0.2.1", "127.0.0."))
    done = hil("run", "regulator", "--station", "station.toml")
    assert done.returncode == 2 and "key mux: missing" in done.stderr and "--partial" in done.stderr
    assert "added mux (DAQ970A), smu (2450)" in hil("run", "regulator", "--sim", "--like", "station.toml").stdout
    assert hil("run", "regulator", "--sim", "--partial").returncode == 2


def test_relays_and_hands_work_together(hil, project, small, stored, tmp_path):
    (tmp_path / "station.toml").write_text(small.read_text() + '[mux]\nmodel = "DAQ970A"\nresource = "unused"\n')
    assert hil("run", "regulator", "--sim", "--like", "station.toml", "--partial").returncode == 0
    # The hook-up; at each of two supplies, two resistors and their removal; the spare supply's lead.
    assert stored()[0].about["moves"] == 8


def test_the_small_hook_up(hil, small, tmp_path):
    said = hil("wiring", "adm8840", "--station", small, "--partial", "--to", "small.svg").stdout
    assert "dmm.1 by hand" in said and "passes a jumper" in said and "1 % resistor" in said
    assert not any(word in said + (tmp_path / "small.svg").read_text(encoding="utf-8") for word in ("smu", "mux"))
    assert "--partial" in hil("wiring", "adm8840", "--station", small).stderr


def test_a_station_with_no_dmm_is_told_so(hil, small, tmp_path):
    text = small.read_text()
    (tmp_path / "none.toml").write_text(text[: text.index("[dmm]")] + text[text.index("[supply]") :])
    done = hil("run", "adm8840", "--sim", "--like", "none.toml", "--partial")
    assert done.returncode == 3 and "no test can run: the part needs a DMM" in done.stdout
