"""BIOMASS products as ESA delivers them: corrected, with the table of what was removed."""

import csv
import io
import shutil
from dataclasses import replace

import numpy as np
import pytest

import frmap
from frmap.batch.listing import Entry
from frmap.batch.table import Row, as_csv
from frmap.cli.printing import show_summary
from frmap.pixels.interpolation import BilinearField
from frmap.results.summary import summarise
from tests.findings.found import found
from tests.products import biomass
from tests.products.sample import described, edit, noted, one
from tests.products.witnesses import (
    SHAPE,
    assert_right_or_explained,
    channels,
    grossly_changed,
    mapped,
    true_metadata,
)

pytestmark = pytest.mark.filterwarnings("ignore::frmap.errors.FrmapWarning")

RESIDUAL = 0.5
PLAIN = true_metadata("BIOMASS", frequency_hz=435e6)
ERROR_PAGE = "<!DOCTYPE html><html><body>401 Unauthorized</body></html>"


def removed(lines, samples):
    return 57 + 4 / 63 * np.asarray(lines)[:, None] + 2 / 63 * np.asarray(samples)


def delivered(folder, change=lambda values: values, lines=64, **changes):
    """The table stops a stride short of the last line and sample, as ESA's does."""
    nodes = np.arange(0, lines, 12), np.arange(0, 64, 8)
    table = BilinearField(change(removed(*nodes)), *nodes)
    fields = {"faraday_corrected": True, "agency_faraday_table": table} | changes
    metadata = replace(PLAIN, **fields)
    return biomass.write(folder, channels(RESIDUAL), metadata, stated=metadata)


def assert_total(result):
    table = removed(result.azimuth, result.range)
    np.testing.assert_allclose(result.faraday_agency, table, atol=1e-3)
    np.testing.assert_allclose(result.faraday, RESIDUAL, atol=0.2)
    np.testing.assert_allclose(result.faraday_total, table + result.faraday, atol=1e-3)
    np.testing.assert_allclose(result.stec * result.deg_per_tecu, result.faraday_total, rtol=1e-5)


def assert_no_tec(result, cause):
    assert "vtec" not in result or result.vtec.isnull().all()
    assert cause in " ".join(result.attrs["warnings"])


@pytest.fixture(scope="module")
def product(tmp_path_factory):
    return delivered(tmp_path_factory.mktemp("biomass"))


def test_tec_is_that_of_the_uncorrected_twin(tmp_path, product):
    result = mapped(product)
    assert_total(result)
    assert found(result, "agency-angle-added") == {"agency": "ESA", "phase_removed": True}
    total = float(result.faraday_total.mean())
    twin = mapped(biomass.write(tmp_path, channels(total), PLAIN), predicted=60)
    assert "faraday_total" not in twin
    assert float(result.vtec.mean()) == pytest.approx(float(twin.vtec.mean()), rel=5e-3)


def test_every_output_says_whose_estimate_it_is(tmp_path, product, capsys):
    summary = frmap.save_result(mapped(product), tmp_path / "out", netcdf=True)
    assert_total(frmap.open_result(tmp_path / "out"))
    assert summary["mean_faraday_total_deg"] == pytest.approx(60.2, abs=0.2)
    assert summary["ambiguity"]["source"] == "agency"
    show_summary(summary)
    report = (tmp_path / "out" / "report.html").read_text().replace("&#39;", "'")
    for text in (summary["faraday_total_source"], capsys.readouterr().out, report):
        assert "ESA's estimate plus" in text
    assert 'id="faraday_total"' in report
    entry = Entry(str(product))
    (row,) = csv.DictReader(io.StringIO(as_csv([Row.of_result(entry, summary)]).decode()))
    assert float(row["mean_faraday_total_deg"]) == summary["mean_faraday_total_deg"]


@pytest.mark.parametrize("format", ["zarr", "geotiff", "polsarpro"])
def test_a_saved_subset_keeps_its_part_of_the_table(tmp_path, product, format):
    part = frmap.open_scene(product, subset=(slice(16, 64), slice(24, 64)))
    frmap.save_scene(part, tmp_path / "part", format=format)
    assert_total(mapped(tmp_path / "part"))


def test_a_table_of_full_size_is_thinned_and_survives_saving(tmp_path):
    nodes = np.linspace(0, 63, 1800), np.linspace(0, 63, 170)
    table = BilinearField(removed(*nodes), *nodes)
    scene = frmap.open_scene(delivered(tmp_path, agency_faraday_table=table))
    assert len(scene.attrs["agency_faraday_table"]) < 400_000
    frmap.save_scene(scene, tmp_path / "scene.tif")
    result = mapped(tmp_path / "scene.tif")
    frmap.save_result(result, tmp_path / "out", report=False, netcdf=True)
    assert_total(result)


def test_a_sign_against_the_field_gives_no_tec(tmp_path, product):
    assert_no_tec(mapped(delivered(tmp_path, np.negative)), "opposes")
    straight, swapped = mapped(product), mapped(frmap.open_scene(product, swap_cross_pol=True))
    np.testing.assert_allclose(swapped.faraday_total, -straight.faraday_total, atol=1e-3)
    assert_no_tec(swapped, "Leave out `swap_cross_pol=True`")
    values = found(swapped, "no-tec-agency-sign")
    assert values["along_field_deg"] < values["threshold_deg"] < 0


def test_a_prediction_is_of_the_total(product):
    assert mapped(product, predicted=70).ambiguity_multiple == 0
    assert float(mapped(product, predicted=140).faraday_total.mean()) == pytest.approx(150, abs=1)


def test_a_total_far_from_the_model_is_remarked_on(tmp_path):
    result = mapped(delivered(tmp_path, lambda values: values + 270))
    assert "multiple of 90° may be wrong" in " ".join(result.attrs["warnings"])
    values = found(result, "agency-multiple-in-doubt")
    assert values["total_deg"] - values["expected_deg"] > values["threshold_deg"]


@pytest.mark.parametrize("short", [False, True])
def test_fill_and_a_short_table_leave_gaps(tmp_path, short):
    gap = lambda values: np.where(np.arange(6)[:, None] > 2, np.nan, values)  # noqa: E731
    result = mapped(delivered(tmp_path, lines=25) if short else delivered(tmp_path, gap))
    assert_total(result.sel(azimuth=slice(0, 24)))
    assert_no_tec(result.sel(azimuth=slice(25, None)), "has no value there")
    gaps = float(result.faraday_agency.isnull().mean())
    assert found(result, "no-tec-agency-gaps")["percent"] == pytest.approx(100 * gaps)
    assert 57 < summarise(result)["mean_faraday_total_deg"] < 60


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_table_of_placeholders_is_not_added(tmp_path, value):
    assert_no_tec(mapped(delivered(tmp_path, lambda values: 0 * values + value)), "holds no table")


def test_a_table_that_may_not_have_been_applied_is_not_added(tmp_path):
    product = delivered(tmp_path, faraday_corrected=False)
    assert described(frmap.open_scene(product)).agency_faraday_table is None
    edit(one(product, "*_annot.xml"), "Applied>false<", "Applied><")
    assert_no_tec(mapped(product), "does not say whether")


def test_frmaps_own_correction_makes_the_table_stale(tmp_path, product):
    frmap.save_scene(frmap.correct(frmap.open_scene(product), 5), tmp_path / "again.zarr")
    result = mapped(tmp_path / "again.zarr")
    assert "faraday_total" not in result
    assert_no_tec(result, "frmap has corrected this scene")
    assert found(result, "agency-table-outdated") == {"agency": "ESA"}
    injected = frmap.simulate(base=frmap.open_scene(product), rotation=20)
    assert "faraday_total" not in mapped(injected)


def test_doppler_bandwidth_and_release(tmp_path):
    product = delivered(tmp_path, doppler_centroid_hz=30.0)
    annotation = one(product, "*_annot.xml")
    edit(annotation, "30.0 0.0", "30.0 1e5")
    read = described(frmap.open_scene(product))
    assert (read.azimuth_bandwidth_hz, read.release, read.assumptions) == (850, "4.3.0", ())
    assert read.doppler_table(np.array([9]), np.array([0, 63]))[0] == pytest.approx(
        [30, 30 + 1e5 * 63 * 600 / 299792458]
    )
    edit(annotation, "30.0 1e5", "30.0 x")
    assert "left out" in frmap.open_scene(product).assumptions
    assert noted(frmap.open_scene(product), "doppler-left-out") == {}
    edit(annotation, ">Combined<", ">Fixed<")
    assert frmap.open_scene(product).doppler_centroid_hz == 12


def test_other_files_in_and_beside_the_product(tmp_path):
    product = delivered(tmp_path)
    for name in ("annotation/copy_annot.xml", "annotation/._a_annot.xml", "measurement/a.tiff"):
        (product / name).write_text(ERROR_PAGE)
    (tmp_path / "failed" / "annotation").mkdir(parents=True)
    (tmp_path / "failed" / "annotation" / "b_annot.xml").write_text(ERROR_PAGE)
    assert described(frmap.open_scene(tmp_path)).assumptions == ()
    frmap.save_scene(frmap.open_scene(product), tmp_path / "own.tif")
    own = shutil.move(tmp_path / "own.tif", product / "own.tiff")
    assert frmap.open_scene(own).product_format == "GeoTIFF"
    one(product, "*_orb.xml").write_text(ERROR_PAGE)
    assert "error page" in frmap.open_scene(one(product, "*_lut.nc")).assumptions
    orbit_file = one(product, "*_orb.xml").name
    assert noted(frmap.open_scene(product), "orbit-is-error-page") == {"file": orbit_file}


@pytest.mark.parametrize("problem", ["missing", "empty", "untrusted axes", "other axes"])
def test_why_a_table_cannot_be_added(tmp_path, problem):
    beyond = BilinearField.on([[57, 58], [59, 60]], [200, 300], [0, 63])
    changes = {"empty": {"change": np.zeros_like}, "other axes": {"agency_faraday_table": beyond}}
    product = delivered(tmp_path, **changes.get(problem, {}))
    table = one(product, "*_lut.nc")
    if problem == "missing":
        table.unlink()
    elif problem == "untrusted axes":
        edit(
            one(product, "*_annot.xml"), "<firstLineAzimuthTime>2020", "<firstLineAzimuthTime>2021"
        )
    scene = frmap.open_scene(product)
    values = {"file": table.name, "problem": problem, "removed": True}
    assert noted(scene, "agency-table-unusable") == values
    assert "so the agency's own angle cannot be added." in scene.assumptions


@pytest.mark.parametrize("seed", range(2))
def test_a_gross_change_is_repaired_or_named(tmp_path, product, seed):
    truth = described(frmap.open_scene(product))
    for name, wrong in grossly_changed(truth, np.random.default_rng(seed)):
        scene = frmap.open_scene(biomass.write(tmp_path / name, channels(0), wrong, stated=truth))
        if assert_right_or_explained(scene, truth, name):
            axes = [np.arange(size) for size in SHAPE]
            table = described(scene).agency_faraday_table
            np.testing.assert_allclose(table(*axes), removed(*axes), atol=0.01)
        elif seed == 0:
            assert_no_tec(mapped(scene), "the header")


def with_settings(product, quality=0, **settings):
    """The entries of a routine product, less those that `settings` change."""
    names = ("polarimetric", "ionosphericPhaseScreen", "groupDelay")
    flags = "".join(
        f"<{name}CorrectionFlag>{str(settings.get(name, True)).lower()}</{name}CorrectionFlag>"
        for name in names
    )
    index = f"<quality><overallProductQualityIndex>{quality}</overallProductQualityIndex></quality>"
    end = "</processingParameters>"
    edit(one(product, "*_annot.xml"), end, flags + end + index)
    return frmap.open_scene(product)


@pytest.mark.parametrize(
    ("rotation", "settings", "phase", "delay", "codes"),
    [
        (True, {}, True, True, []),
        (True, {"groupDelay": False}, True, False, []),
        (True, {"quality": 2**28 + 2**30}, False, False, ["agency-skipped-phase"]),
        (True, {"quality": 2**24 + 2**27}, True, True, ["agency-height-failed"]),
        (False, {"polarimetric": False, "quality": 2**24}, False, False, []),
        (False, {}, False, False, []),
    ],
)
def test_whether_phase_and_delay_were_removed(tmp_path, rotation, settings, phase, delay, codes):
    read = described(with_settings(delivered(tmp_path, faraday_corrected=rotation), **settings))
    assert (read.phase_corrected, read.delay_corrected) == (phase, delay)
    assert [note.code for note in read.assumptions] == codes


def test_without_settings_they_go_with_the_rotation(product):
    assert {"phase_corrected", "delay_corrected"} <= set(frmap.open_scene(product).attrs)


def test_a_delay_that_esa_skipped_is_removed(tmp_path):
    scene = with_settings(delivered(tmp_path), quality=2**28)
    result = mapped(scene)
    metres = 40.31e16 * float(result.stec.mean()) / 435e6**2
    removed_m = frmap.correct(scene, result, delay=True).attrs["removed_delay_m"]
    assert removed_m == pytest.approx(metres, rel=0.01)


@pytest.mark.parametrize("hertz", ["435.0", "4350000000.0", "1270000000.0"])
def test_a_wrong_frequency_is_named_and_the_table_is_still_placed(tmp_path, hertz):
    product = delivered(tmp_path)
    edit(one(product, "*_annot.xml"), ">435000000.0<", f">{hertz}<")
    result = mapped(product)
    assert_no_tec(result, "frequency")
    assert "times and ranges" not in " ".join(result.attrs["warnings"])
    table = described(frmap.open_scene(product)).agency_faraday_table
    np.testing.assert_allclose(table([0, 50], [0, 50]), removed([0, 50], [0, 50]), atol=0.01)
