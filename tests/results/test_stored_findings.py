"""The findings of a result, in its attribute, its summary and its report."""

import html
import json
import re
from pathlib import Path

import pytest
import xarray as xr

import frmap
from frmap.findings import Findings
from frmap.results.report import write_report
from frmap.results.summary import summarise
from tests import jobs

pytestmark = pytest.mark.filterwarnings("ignore::frmap.FrmapWarning")

MARKUP = "<script>alert('a & b')</script> {{ 7 * 7 }} {name} </td></table><img src=x>"


@pytest.fixture(scope="module")
def result():
    """With decisions, a warning about its coverage, and a note that is a user's own text."""
    scene = jobs.rotated().where(lambda scene: scene.azimuth < 20)
    return frmap.retrieve(scene.assign_attrs(assumptions=json.dumps([MARKUP])), window=10)


def rows_of_report(result, folder):
    """Each row of the table of findings as its pieces of text, and the page. It has no pictures."""
    write_report(result[[]], summarise(result), folder / "report.html")
    page = (folder / "report.html").read_text(encoding="utf-8")
    diagnostics = page.partition('<details id="diagnostics">')[2].partition("</details>")[0]
    table = diagnostics.partition('<table id="findings">')[2].partition("</table>")[0]
    rows = (re.split("<[^>]*>", row) for row in re.findall("<tr>(.*?)</tr>", table, re.DOTALL))
    return [[html.unescape(piece) for piece in row if piece.strip()] for row in rows], page


def test_the_summary_and_both_stores_hold_the_same_records(result, tmp_path):
    frmap.save_result(result, tmp_path, report=False, netcdf=True)
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    findings = summary["findings"]
    assert {tuple(each) for each in findings} == {("code", "level", "text", "values")}
    assert {each["level"] for each in findings} == {"decision", "note", "warning"}
    for stored in (result, frmap.open_result(tmp_path), xr.load_dataset(tmp_path / "result.nc")):
        assert json.loads(stored.attrs["findings"]) == findings

    (coverage,) = (each for each in findings if each["code"] == "coverage-low")
    assert coverage["values"]["share"] == pytest.approx(summary["measured_share"])
    warnings, notes = (
        [each["text"] for each in findings if each["level"] == level]
        for level in ("warning", "note")
    )
    assert (summary["warnings"], summary["notes"]) == (warnings + notes, notes)


def test_a_value_that_is_not_finite_is_stored_as_null():
    findings = Findings()
    findings.add("map-trend-only", sigmas=float("nan"), std_km=float("inf"), waves=0)
    (record,) = json.loads(findings.to_json())
    assert record["values"] == {"sigmas": None, "std_km": None, "waves": 0}


def test_the_sentences_of_an_earlier_release_become_findings_without_a_code():
    old = frmap.open_result(Path(__file__).parents[1] / "stored/v1-0fbca4f/result")
    findings = summarise(old.assign_attrs(warnings=["Bad.", "Usual."], note_count=1))["findings"]
    assert [(each["code"], each["level"], each["text"]) for each in findings] == [
        ("uncoded-warning", "warning", "Bad."),
        ("uncoded-note", "note", "Usual."),
    ]


def test_the_report_lists_the_findings_in_order_with_their_numbers(result, tmp_path):
    rows, _ = rows_of_report(result, tmp_path)
    stored = json.loads(result.findings)
    assert [row[:3] for row in rows] == [[f["code"], f["level"], f["text"]] for f in stored]
    (numbers,) = (row[3] for row in rows if row[0] == "map-fitted")
    assert numbers == f"used = {int(result.used.sum())}, windows = {int(result.estimate.count())}"


def test_the_report_escapes_every_part_of_a_finding(result, tmp_path):
    # A stored result may have been edited, so even a code or a value's name is a user's text.
    edited = {"code": MARKUP, "level": MARKUP, "text": MARKUP, "values": {MARKUP: 1}}
    findings = json.dumps([*json.loads(result.findings), edited])
    rows, page = rows_of_report(result.assign_attrs(findings=findings), tmp_path)
    assert ["uncoded-note", "note", MARKUP] in rows
    assert rows[-1] == [MARKUP, MARKUP, MARKUP, f"{MARKUP} = 1"]
    assert "<script" not in page
    assert "<img src=x" not in page
