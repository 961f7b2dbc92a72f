"""A unit's hashes are of the files that judged it."""

import json
from hashlib import sha256

import pytest

from hil.errors import InputError
from hil.results.store import Store
from hil.spec.plan import Plan


def files_of(project):
    return {
        "plan": sorted(project.plan.glob("*.py")),
        "limits": [project.plan / "limits.csv"],
        "chip": [project.plan / "chip.toml"],
        "fixture": [project.folder / "fixtures/regulator.toml"],
    }


def raw_hashes(project):
    """As release 0.1.0 made them."""
    return {
        name: sha256(b"".join(p.read_bytes() for p in paths)).hexdigest() for name, paths in files_of(project).items()
    }


def end_lines_with(project, end):
    for paths in files_of(project).values():
        for path in paths:
            path.write_text(path.read_text(encoding="utf-8"), encoding="utf-8", newline=end)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_line_ends_do_not_change_a_hash(project, encoding, end):
    limits = project.plan / "limits.csv"
    text = limits.read_text(encoding="utf-8")
    end_lines_with(project, "\n")
    limits.write_text(text, encoding=encoding, newline="\n")
    expected = raw_hashes(project)
    limits.write_text(text, encoding="utf-8")
    end_lines_with(project, end)
    limits.write_text(text, encoding=encoding, newline=end)
    assert Plan(project.plan).hashes == expected


def test_files_that_are_edited_after_loading_are_named_and_not_used(hil, project):
    """The first part edits them. The helper is not imported until the second."""
    (project.plan / "helper.py").write_text("VALUE = 1\n")
    (project.plan / "test_z.py").write_text(
        "from pathlib import Path\nseen = []\ndef test_z(check):\n"
        " if seen:\n  from .helper import VALUE\n  check('value', VALUE, max=1)\n"
        " seen.append(here := Path(__file__).parent)\n"
        " (here / 'helper.py').write_text('VALUE = 22')\n"
        " (here / 'test_new.py').touch()\n"
        " (here / 'limits.csv').write_text('id,max,unit\\nvout,1,V')\n"
        " (here / 'chip.toml').unlink(missing_ok=True)\n"
        " (here / '../../fixtures/regulator.toml').write_text('')\n"
    )
    end_lines_with(project, "\n")
    before = raw_hashes(project)
    done = hil("run", "regulator", "--sim", "--units", 3)
    with Store(project.folder / "results") as store:
        units = list(store.units())
    assert [(unit.verdict, unit.about["hashes"]) for unit in units] == [("pass", before)] * 3
    for name in ("helper.py", "test_new.py", "limits.csv", "chip.toml", "regulator.toml"):
        assert done.stdout.count(f"{name} has changed") == 1
        assert [f"{name} has changed" in str(unit.about["warnings"]) for unit in units] == [False, True, True]


def test_a_file_that_changes_as_it_is_read_is_refused(project):
    plan, path = Plan(project.plan), project.plan / "limits.csv"
    with pytest.raises(InputError, match="changed while it was being loaded"), plan.files.loading(path):
        project.edit("limits.csv", "3.366", "3.4")


def test_a_sweep_of_the_release_resumes_with_crlf_files_and_blanks_in_its_lot(hil, project):
    end_lines_with(project, "\r\n")
    command = ["sweep", "regulator", "--sim", "--over", "IN=5V", "-k", "output", "--out", "s", "--lot", "L1 "]
    assert hil(*command).returncode == 0
    path = project.folder / "s/sweep.json"
    manifest, raw = json.loads(path.read_text(encoding="utf-8")), raw_hashes(project)
    manifest["fixed"] |= {"the plan's code": raw["plan"], "the limits": raw["limits"], "chip.toml": raw["chip"]}
    manifest["fixed"] |= {"the fixture": raw["fixture"], "--lot": "L1 "}
    path.write_text(json.dumps(manifest), encoding="utf-8")
    assert "1 of 1 points measured" in hil(*command, "--resume").stdout
    project.edit("limits.csv", "3.366", "3.4")
    assert "this has changed: the limits" in hil(*command, "--resume").stderr
