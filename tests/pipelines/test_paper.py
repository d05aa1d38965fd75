"""The paper's pipeline in quick mode. tests/test_accuracy.py holds the targets themselves."""

import csv

import pytest
from matplotlib.image import imread

from pipelines.paper.__main__ import main


def table(folder, name, **wanted):
    with (folder / f"{name}.csv").open(encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


def test_every_figure_and_table_is_made(tmp_path):
    assert main(["-o", str(tmp_path), "--quick"]) == 0
    for number in (*range(2, 7), *range(8, 15)):
        assert imread(tmp_path / f"figure-{number:02}.png")[..., :3].std() > 0.05
    assert len(list(tmp_path.glob("target-*.csv"))) == 5

    l_band, p_band = (table(tmp_path, "figure-02", mhz=mhz)[-1] for mhz in ("1270", "600"))
    ratio = float(p_band["deg_per_tecu"]) / float(l_band["deg_per_tecu"])
    assert ratio == pytest.approx((1270 / 600) ** 2, rel=1e-4)

    means = {row["estimator"]: float(row["mean"]) for row in table(tmp_path, "table-2")}
    assert means["bickel-bates"] == pytest.approx(4.15, abs=0.2)
    assert max(means, key=means.get) == "freeman2"

    noisy = table(tmp_path, "sweeps", sweep="snr", value="0")
    assert len(noisy) == 11
    errors = {row["estimator"]: float(row["bias"]) ** 2 + float(row["std"]) ** 2 for row in noisy}
    assert errors["bickel-bates"] < 1.01 * min(errors.values())

    (paper,) = table(tmp_path, "twin", procedure="paper")
    assert float(paper["deg_per_tecu"]) == pytest.approx(0.1234, rel=0.02)


def test_a_real_scene_serves_as_the_ground(tmp_path, rio_branco):
    parts = ["--only", "estimates", "p-band"]
    assert main(["-o", str(tmp_path), "--quick", "--scene", str(rio_branco), *parts]) == 0
    (row,) = table(tmp_path, "table-2", estimator="bickel-bates")
    assert float(row["mean"]) == pytest.approx(-1.27, abs=0.5)
    for row in table(tmp_path, "p-band"):
        assert float(row["mean"]) == pytest.approx(45.7, abs=0.6)


def test_earlier_output_is_not_overwritten(tmp_path, capsys):
    (tmp_path / "sweeps.csv").write_text("mine")
    with pytest.raises(SystemExit):
        main(["-o", str(tmp_path), "--quick"])
    assert "in use" in capsys.readouterr().err
    assert (tmp_path / "sweeps.csv").read_text() == "mine"


def test_a_missing_product_is_one_message(tmp_path, capsys):
    assert main(["-o", str(tmp_path / "out"), "--scene", str(tmp_path / "absent.h5")]) == 2
    assert "absent.h5" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
