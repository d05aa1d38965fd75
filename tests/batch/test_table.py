import csv
import io
import json
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.dates import num2date

from frmap.batch.picture import batch_picture
from frmap.batch.table import Row, as_csv


def row(**values):
    return Row(**{"scene": "a", "status": "ok", "input": "/a"} | values)


@given(st.text(st.sampled_from("=+-@＝ \t\r\n\",;'a\udcff"), max_size=6))
def test_no_text_becomes_a_formula(text):
    written = as_csv([row(scene=text, error=text, mean_faraday_deg=-1.5)]).decode()
    (read,) = csv.DictReader(io.StringIO(written, newline=""))
    assert read["mean_faraday_deg"] == "-1.5"
    _, by_semicolons = written.splitlines()
    for cell in (read["scene"], read["error"], *by_semicolons.split(";")[1:]):
        assert not cell.lstrip().startswith(("=", "+", "-", "@")), cell
    assert not read["scene"].lstrip().startswith("＝")


def test_a_row_takes_the_ionosphere_from_a_new_summary_and_survives_an_old_one():
    old = json.loads((Path(__file__).parents[1] / "stored/v1/result/summary.json").read_text())
    new = {"local_time_h": 0.0, "magnetic_latitude_deg": -12.5, "layer_height_km": 301.0}
    entry = SimpleNamespace(name="a", folder="a-1", shown="/a")
    written = as_csv(Row.of_result(entry, summary) for summary in (old | new, old)).decode()
    rows = list(csv.DictReader(io.StringIO(written, newline="")))
    assert [[row[key] for key in new] for row in rows] == [["0.0", "-12.5", "301.0"], [""] * 3]


def test_the_plot_shows_each_scene_at_its_time():
    angle = {"mean_faraday_deg": 4.0, "faraday_std_deg": 0.5}
    rows = [
        row(time="2020-03-01T06:00:00.000Z", mean_vtec_tecu=20.0, vtec_std_tecu=2.0, **angle),
        row(time="2020-01-01T06:00:00.000Z", mean_faraday_deg=-1.0, faraday_std_deg=0.1),
        row(**angle),
        row(status="failed"),
    ]
    top, bottom = batch_picture(rows).axes
    assert [(num2date(x).month, y) for x, y in top.lines[0].get_xydata()] == [(3, 4), (1, -1)]
    assert bottom.collections[0].get_segments()[0][:, 1] == pytest.approx([18, 22])
    assert top.get_title().endswith("2 of 4 scenes; 1 failed; 1 without a time")
    (alone,) = batch_picture(rows[2:]).axes
    assert alone.lines[0].get_xydata().tolist() == [[1, 4]]
