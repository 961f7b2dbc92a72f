"""Blanks in serials and lots."""

import pytest

from hil.errors import InputError
from hil.results.records import UnitRecord
from hil.results.source import attempts, open_results
from hil.results.store import Store
from hil.results.summary import summarise
from hil.results.sync import sync
from hil.run.settings import Settings

BLANKS = [" ", "\t", "\r\n", "\u00a0", "\u3000", "\u200b", "\ufeff", "\u2800", "\u3164", " \u200b "]


@pytest.mark.parametrize("blank", BLANKS, ids=ascii)
@pytest.mark.parametrize("name", ["serial", "lot"])
def test_blanks_at_the_ends_are_dropped_and_blanks_alone_refused(name, blank):
    settings = Settings(**{name: f"{blank}X 1{blank}"})
    settings.vet()
    assert getattr(settings, name) == "X 1"
    with pytest.raises(InputError, match=f"--{name} must be 1 to 255"):
        Settings(**{name: blank}).vet()


@pytest.mark.parametrize("serials", [["X1", "X1 "], ["\u2800"], ["X\u31641"]], ids=ascii)
def test_a_sweep_refuses_serials_that_look_alike_or_empty(hil, project, serials):
    done = hil("sweep", "regulator", "--sim", "--over", "IN=5V", *(f"--serial={one}" for one in serials))
    assert (done.returncode, "each --serial must be" in done.stderr) == (2, True)


@pytest.mark.parametrize("where", ["folder", "server"])
def test_what_the_release_stored_with_blanks_is_one_part(tmp_path, request, where):
    stored = [("X1", "L1", "pass"), ("X1 ", " L1", "fail"), (" ", "L1", "pass"), (" ", "L1", "fail")]
    with Store(tmp_path, create=True) as store:
        for n, (serial, lot, verdict) in enumerate(stored):
            store.begin(UnitRecord(str(n), "run", "plan", serial, lot, "bench", False, n, verdict=verdict))
    source = tmp_path
    if where == "server":
        sync(tmp_path, source := request.getfixturevalue("url"))
    with open_results(source) as results:
        assert [(unit.serial, n) for unit, n in attempts(results, serial="X1", lot="L1")] == [("X1", 1), ("X1 ", 2)]
        summary = summarise(results, lot="L1")
    assert (summary.parts, summary.retests, summary.final.passed, len(summary.lots)) == (3, 1, 1, 1)
