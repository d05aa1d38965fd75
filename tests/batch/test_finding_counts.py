"""A batch counts its scenes' findings by code."""

import csv
import json
import re
from pathlib import Path
from types import SimpleNamespace

import frmap
from frmap.batch.table import Row, scenes_by_code
from tests import jobs

ENTRY = SimpleNamespace(name="a", folder="a-1", shown="/a")
OLD = json.loads((Path(__file__).parents[1] / "stored/v1/result/summary.json").read_text())


def row_with(*codes):
    return Row.of_result(ENTRY, OLD | {"findings": [{"code": code} for code in codes]})


def test_a_row_counts_each_code_in_alphabetical_order():
    row = row_with("scene-read-again", "map-fitted", "scene-read-again")
    assert row.findings == "map-fitted:1 scene-read-again:2"


def test_the_sentences_of_an_earlier_release_are_counted_as_uncoded():
    summary = OLD | {"warnings": ["One.", "Two.", "Three."], "notes": ["Three."]}
    assert Row.of_result(ENTRY, summary).findings == "uncoded-note:1 uncoded-warning:2"
    assert Row.of_result(ENTRY, OLD | {"warnings": []}).findings is None


def test_the_overview_counts_scenes_and_leaves_out_decisions():
    rows = [
        row_with("map-fitted", "looks-unknown", "looks-unknown", "looks-unknown", "coverage-low"),
        row_with("map-fitted", "coverage-low", "code-of-a-later-release"),
        Row.of_failure(ENTRY, "broken"),
    ]
    assert scenes_by_code(rows) == [("coverage-low", 2), ("looks-unknown", 1)]


def test_the_command_writes_the_counts_and_prints_the_overview(tmp_path):
    whole = jobs.rotated()
    for name, scene in {"whole": whole, "part": whole.where(whole.azimuth < 20)}.items():
        frmap.save_scene(scene, tmp_path / f"{name}.zarr")
    scenes = (tmp_path / f"{name}.zarr" for name in ("whole", "part", "missing"))
    outcome = jobs.frmap("batch", *scenes, "-o", tmp_path / "out", "--window", 10, "--no-report")
    assert outcome.status == 1

    table = (tmp_path / "out" / "results.csv").read_text(encoding="utf-8")
    *mapped, failed = csv.DictReader(table.splitlines())
    assert ["coverage-low:1" in row["findings"].split() for row in mapped] == [False, True]
    assert failed["findings"] == ""
    for row in mapped:
        summary = json.loads((tmp_path / "out" / row["folder"] / "summary.json").read_text())
        codes = [each["code"] for each in summary["findings"]]
        assert set(row["findings"].split()) == {f"{code}:{codes.count(code)}" for code in codes}
    overview = dict(re.findall(r"^([a-z-]+) +(\d+) *$", outcome.out, re.MULTILINE))
    assert overview["coverage-low"] == "1"
    assert "map-fitted" not in overview
