"""What users stored with a release opens whole. The expected values are that release's own exports."""

import csv
import json


def holds(now, then):
    """Later versions may add keys, but change and drop none."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items() if key != "format")
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_store_opens_whole(hil, samples):
    for name in ("now.json", "now.csv", "now.html"):
        assert hil("export", "store", "--to", name).returncode == 0
    assert hil("export", "store", "--plan", "ldo", "--to", "now.stdf").returncode == 0
    assert holds(read_json(samples / "now.json"), read_json(samples / "store.json"))
    assert holds(read_csv(samples / "now.csv"), read_csv(samples / "store.csv"))
    summary = json.loads(hil("summary", "store", "--lot", "L1", "--json").stdout)
    assert holds(summary, read_json(samples / "summary.json"))


def test_the_lot_goes_on_in_the_store(hil, samples):
    done = hil("run", "ldo", "--sim", "--lot", "L1", "--units", 2, "--out", "../store", cwd=samples / "project")
    assert done.returncode == 0 and "SIM-0006" in done.stdout
    hil("export", "store", "--to", "now.json")
    units = read_json(samples / "now.json")["units"]
    assert len(units) == 8 and holds(units[:6], read_json(samples / "store.json")["units"])


def test_the_database_opens_whole_and_takes_more(hil, samples, postgres, url):
    with postgres.connect(url) as database:
        database.execute((samples / "database.sql").read_text(encoding="utf-8"))
    assert hil("export", url, "--to", "now.csv").returncode == 0
    assert holds(read_csv(samples / "now.csv"), read_csv(samples / "store.csv"))
    hil("run", "ldo", "--sim", "--lot", "L1", "--serial", "NEW", "--out", "../store", cwd=samples / "project")
    assert "Sent 1 unit" in hil("sync", "store", "--to", url).stdout
    hil("export", url, "--to", "now.json")
    units = read_json(samples / "now.json")["units"]
    assert len(units) == 7 and holds(units[:6], read_json(samples / "store.json")["units"])


def test_the_interrupted_sweep_resumes(hil, samples):
    command = ["sweep", "ldo", "--sim", "--over", "IN=4V:5.5V:0.5V", "-k", "output", "--out", "../sweep", "--resume"]
    done = hil(*command, cwd=samples / "project")
    assert done.returncode == 0 and "2 of 4 points measured" in done.stdout, done.stdout + done.stderr
    hil("export", "sweep", "--to", "now.json")
    assert [unit["point"]["IN"] for unit in read_json(samples / "now.json")["units"]] == [4, 4.5, 5, 5.5]
