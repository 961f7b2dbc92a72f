"""The manual against the product."""

import inspect
import re
import shlex
from pathlib import Path

import hil as package
from hil.run.settings import OPTIONS

ROOT = Path(__file__).parents[2]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def test_the_tutorial_does_what_it_says(hil, tmp_path):
    folder, ran = tmp_path, 0
    for kind, body in re.findall(r"```(console|diff)\n(.*?)```", page("tutorial.md"), re.DOTALL):
        lines = body.splitlines()
        if kind == "diff":
            path = folder / lines[0][4:]
            old, new = ("\n".join(line[1:] for line in lines[1:] if line[0] == sign) for sign in "-+")
            assert old in path.read_text(encoding="utf-8")
            path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
            continue
        for line in lines:
            command, *arguments = shlex.split(line[2:], comments=True)
            if command == "cd":
                folder /= arguments[0]
            else:
                done, ran = hil(*arguments, cwd=folder), ran + 1
                assert done.returncode == line.endswith("# exits 1"), line + done.stdout + done.stderr
    assert ran >= 8
    files = [*(folder / "testplans/ldo18").glob("*.*"), folder / "fixtures/ldo18.toml"]
    assert sum(len(path.read_text(encoding="utf-8").splitlines()) for path in files) < 150


def test_init_overwrites_nothing(hil, tmp_path):
    (tmp_path / "station.toml").write_text("mine")
    assert hil("init", ".").returncode == 2
    assert [path.name for path in tmp_path.iterdir()] == ["station.toml"]


def test_the_documented_ci_job_is_the_one_that_init_writes():
    job = re.search(r"```yaml\n(.*?)```", page("ci.md"), re.DOTALL)[1]
    assert (ROOT / "hil/template/github/workflows/hil.yml").read_text().endswith(job)


def test_the_reference_lists_the_whole_public_surface():
    names = [*package.__all__, *(f"--{option.name.replace('_', '-')}" for option in OPTIONS)]
    names += [f"hil {path.stem}" for path in (ROOT / "hil/cli").glob("[a-z]*.py")]
    for kind in (package.Bench, package.ChipModel, package.Reading):
        names += [name for name, _ in inspect.getmembers(kind) if not name.startswith("_")]
    reference = page("reference.md")
    assert [name for name in names if not re.search(rf"[`.]{re.escape(name)}\b", reference)] == []


def test_links_lead_somewhere():
    for path in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", path.read_text(encoding="utf-8")):
            assert (path.parent / target).exists(), (path, target)
