"""Text, prompts, attachments and output reach every export, and stay text there."""

import csv
import json

import openpyxl
import pyarrow.parquet as pq
import pytest
from openpyxl.utils.escape import unescape

from hil.results import records
from hil.results.export.formats import FORMATS, export
from hil.results.load import load_results
from hil.results.source import open_results
from hil.results.store import Store
from hil.results.summary import summarise
from hil.results.sync import sync
from hil.sweep.folder import set_aside

ABC = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"  # SHA-256 of "abc", from FIPS 180
TEXTS = [
    ("fw", "2.10"),
    ("uid", "18446744073709551615"),
    ("id", "0x5A"),
    ("label", "=1+1<b>µ"),
    ("cell", ""),
    ("cell", ""),
    ("move: Move HI to <OUT>", ""),
    ("prompt: Colour?", "@green<i>"),
    ("prompt: Smoke?", None),
    ('attachment: ../"boot".log', f"3 bytes, SHA-256 {ABC}"),
]


def test_the_table_ends_with_the_text(board, tmp_path):
    export(board.store, tmp_path / "a.parquet")
    for table in (load_results(board.folder), pq.read_table(tmp_path / "a.parquet").to_pydict()):
        assert list(table)[-1] == "text"
        assert list(zip(table["id"], table["text"], strict=True)) == TEXTS
        assert table["value"] == [None, None, 90, None, 4.95, 5.05, *[None] * 4]
        assert table["outcome"][6:] == ["info"] * 4


def test_a_spreadsheet_runs_no_text_and_rounds_none(board, tmp_path):
    export(board.store, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        texts = [row["text"] for row in csv.DictReader(file)]
    assert (texts[1], texts[3], texts[7]) == ("18446744073709551615", "'=1+1<b>µ", "'@green<i>")
    export(board.store, tmp_path / "a.xlsx")
    _, *rows = openpyxl.load_workbook(tmp_path / "a.xlsx").active.rows
    cells = [(row[-1].value, row[-1].data_type) for row in rows if row[-1].value]
    assert cells == [(text, "s") for _, text in TEXTS if text]


def test_xlsx_says_where_a_cell_cannot_hold_it_all(make, tmp_path):
    make.unit("A", checks=[make.check(text="start" + "x" * 40_000 + "end")])
    export(make.store, tmp_path / "a.xlsx")
    text = list(openpyxl.load_workbook(tmp_path / "a.xlsx").active.values)[1][-1]
    assert text.startswith("start") and text.endswith("end") and "[cut from 40008 characters]" in text


def test_json_holds_it_whole(board, tmp_path):
    export(board.store, tmp_path / "a.json")
    data = json.loads((tmp_path / "a.json").read_text())
    (unit,) = data["units"]
    assert data["limits"][unit["limits"]] == {"revision": "rev B", "rows": [{"id": "cell", "min": 4.9}]}
    assert [(c["text"], c["expected"], c["element"], c["recorded"], c["pin"]) for c in unit["checks"][2:5]] == [
        ("0x5A", "= 0x5A", None, False, ""),
        ("=1+1<b>µ", "", None, True, ""),
        ("", "", 1, False, "OUT"),
    ]
    assert [(one["kind"], one["answer"], one["answered"]) for one in unit["prompts"]] == [
        ("move", "", "2023-11-15T12:00:04.000000Z"),
        ("question", "@green<i>", "2023-11-15T12:00:06.500000Z"),
        ("question", None, None),
    ]
    assert [(one["name"], one["data"], one["sha256"]) for one in unit["attachments"]] == [
        ('../"boot".log', "YWJj", ABC)
    ]
    assert unit["tests"][0]["output"] == "<script>\nready\n"


def test_the_report_shows_it_as_text_and_gives_the_file_back(board, tmp_path, browser_page):
    export(board.store, tmp_path / "a.html")
    browser_page.goto((tmp_path / "a.html").as_uri())
    shown = browser_page.locator("body").text_content()
    wanted = ["=1+1<b>µ", "= 18446744073709551614", "cell[2]", "Move HI to <OUT>", "@green<i>", "no answer"]
    wanted += ["<script>\nready", "test_rail, attempt 2", "not applicable", "rev B"]
    assert [text for text in wanted if text not in shown] == []
    assert browser_page.locator("script").count() == 0
    with browser_page.expect_download() as download:
        browser_page.get_by_text('../"boot".log').click()
    assert (download.value.suggested_filename, download.value.path().read_bytes()) == ("__boot_.log", b"abc")


def test_the_database_gives_the_same(board, url, contents, tmp_path):
    unit = board.unit("B", golden=True)
    board.store.add_attachment(unit.key, records.AttachmentRecord("t", "all", bytes(range(256)), 1.0))
    assert sync(board.folder, url) == {
        "units": 2,
        "checks": 7,
        "tests": 2,
        "prompts": 3,
        "answers": 2,
        "attachments": 2,
    }
    assert sync(board.folder, url) == {}
    assert contents(url) == contents(board.folder)
    assert load_results(url) == load_results(board.folder)
    with open_results(url) as results:
        assert summarise(results) == summarise(board.store)


def test_a_unit_is_set_aside_whole(board, contents, tmp_path):
    board.store.add_note(1, records.NoteRecord(1.0, "hot", ""))
    before = contents(board.folder)
    with Store(tmp_path / "aside", create=True) as aside:
        set_aside(board.store, aside, [1])
    assert contents(tmp_path / "aside") == before
    successor = board.unit("B", checks=[])  # which takes the same key
    assert successor.key == 1
    assert contents(board.folder)[successor.uid] == (
        records.UnitRecord(**vars(successor) | {"key": 0}),
        *[[]] * 5,
        None,
    )


def test_nul_and_half_a_surrogate_pair_stop_nothing(make, url, tmp_path):
    odd, stored = "a\0b\udc80", "a\0b\\udc80"
    unit = make.unit(odd, checks=[make.check(odd, text=odd, expected=odd, conditions={odd: odd})], reason=odd)
    make.store.add_prompt(unit.key, records.PromptRecord(odd, "question", odd, 1.0))
    make.store.add_answer(unit.key, 0, odd, 2.0)
    make.store.add_attachment(unit.key, records.AttachmentRecord(odd, odd, b"\0\x80", 1.0))
    make.store.add_test(unit.key, records.TestRecord(odd, "pass", odd, 1.0, odd))
    for suffix in FORMATS:
        export(make.store, tmp_path / f"a{suffix}", serial=odd)
    table = load_results(make.folder)
    assert (table["text"][:2], table[stored][0]) == ([stored, stored], stored)
    assert unescape(list(openpyxl.load_workbook(tmp_path / "a.xlsx").active.values)[1][-1]) == stored
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "\0" not in page and r"a\x00b\udc80" in page
    sync(make.folder, url)
    assert load_results(url, serial=odd)["text"][:2] == ["a␀b\\udc80"] * 2


def test_the_summary_keeps_elements_apart_and_gives_an_id_no_statistics(board):
    assert [(one.id, one.n, one.mean) for one in summarise(board.store).checks] == [
        ("cell[1]", 1, 4.95),
        ("cell[2]", 1, 5.05),
    ]


def test_a_golden_unit_is_no_part_and_no_retest(make):
    make.unit("A")
    make.unit("G", golden=True)
    make.unit("G", "fail", golden=True)
    summary = summarise(make.store)
    assert (summary.units, summary.parts, summary.retests, summary.final.fraction) == (3, 1, 0, 1)
    assert summary.pareto == []


@pytest.mark.parametrize("plan", ["chip", "other"])
def test_what_is_remembered_is_there_for_the_plans_next_part(make, plan):
    make.store.remember("chip", "start-up", {"span": 0.001, "OUT": [0, 4]})
    make.store.remember("chip", "start-up", {"span": 0.004, "OUT": [0, 8]})
    with Store(make.folder) as later:
        assert later.remembered(plan) == {"chip": {"start-up": {"span": 0.004, "OUT": [0, 8]}}, "other": {}}[plan]
