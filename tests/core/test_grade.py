import json

import pytest


@pytest.fixture
def grade(hil, project):
    def grade(jobs=1):
        done = hil("grade", "regulator", "--json", "--jobs", jobs)
        return done.returncode, {finding["defect"]: finding for finding in json.loads(done.stdout)}

    return grade


def escapes(findings):
    return sorted(name for name, finding in findings.items() if not finding["caught"])


def test_a_sound_plan_catches_each_defect_on_its_own_row(grade, project):
    status, findings = grade(jobs=2)
    assert (status, escapes(findings)) == (0, [])
    assert findings["vout below min"]["by"] == findings["vout above max"]["by"] == ["vout"]
    assert {finding["verdict"] for finding in findings.values() if finding["kind"] == "bench"} == {"error"}
    assert "not of silicon" in (project.folder / "results/grade.html").read_text(encoding="utf-8")


def test_a_deleted_check_is_an_escape(hil, grade, project):
    project.edit("test_regulator.py", 'check("quiescent", bench.current("IN"))', "")
    status, findings = grade()
    assert (status, escapes(findings)) == (1, ["quiescent above max"])
    assert "ESCAPE quiescent above max" in hil("grade", "regulator", "--jobs", 1).stdout


def test_measuring_the_wrong_pin_is_an_escape(grade, project):
    project.edit("test_regulator.py", 'bench.voltage("OUT")', 'bench.voltage("EN")')  # which is at 3.3 V too
    status, findings = grade()
    assert status == 1 and {"vout below min", "vout above max", "load_regulation above max"} <= set(escapes(findings))


def test_a_reading_that_is_half_a_percent_low_is_an_escape(grade, project):
    project.edit("test_regulator.py", 'check("vout", light := bench.voltage("OUT"))', 'light = bench.voltage("OUT")')
    project.edit(
        "test_regulator.py",
        'check("vout", heavy := bench.voltage("OUT"))',
        'check("vout", (heavy := bench.voltage("OUT")) * 0.995)',
    )
    status, findings = grade()
    assert status == 1 and "vout above max" in escapes(findings)


def test_a_plan_that_fails_a_good_part_is_named(hil, project):
    project.edit(
        "test_regulator.py", 'check("quiescent", bench.current("IN"))', 'check("quiescent", bench.current("IN") * 3)'
    )
    done = hil("grade", "regulator", "--jobs", 1)
    assert (done.returncode, "FALSE FAILURE none (a good part)" in done.stdout) == (1, True)


def test_a_weak_ratio_is_flagged(hil, project):
    project.edit("fixture", "ammeter = { insert = 201, bypass = 202 }", "")  # leaves the supply's own milliamps
    project.edit("test_regulator.py", "@pytest.mark.contact", "")
    lines = hil("grade", "regulator", "--jobs", 1).stdout.splitlines()
    assert any("quiescent" in line and "UNDER 4:1" in line for line in lines)
    assert "too weak for quiescent" in hil("run", "regulator", "--sim").stdout.partition("serial")[0]


def test_a_guaranteed_row_with_no_property_is_not_credited_to_a_gross_defect(grade, project):
    project.edit("model.py", '"vout"', '"v_out"')
    assert escapes(grade()[1]) == ["vout above max", "vout below min"]
