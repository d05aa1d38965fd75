"""A user's program against release 0fbca4f. Add to it, but never change or remove.

It uses only public names and the command's entry point, so it passes on that release too.
"""

import base64
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr
from matplotlib.figure import Figure

import frmap
from tests import jobs
from tests.products import nisar
from tests.products.sample import acquisition, noise
from tests.released import names_0fbca4f as names

pytestmark = pytest.mark.filterwarnings("ignore::frmap.FrmapWarning")


def assert_has(found, wanted):
    assert set(wanted.split()) - set(found) == set()


def command(line):
    return jobs.frmap(*shlex.split(line)).succeeded()


def saved(result, folder):
    """The summary, and the names of the files."""
    frmap.save_result(result, folder, report=False)
    return json.loads((folder / "summary.json").read_text("utf-8")), jobs.names(folder)


def table(value):
    """A table over pixel positions with one value everywhere, as a scene's attribute holds it."""
    values = base64.b64encode(np.full(4, value, "<f4").tobytes()).decode()
    return json.dumps({"azimuth": [0.0, 95.0], "range": [0.0, 63.0], "values": values})


@pytest.fixture(scope="module")
def scene():
    return frmap.simulate((96, 64), vtec=25, snr_db=30).compute()


@pytest.fixture
def folder(scene, tmp_path, monkeypatch):
    """The current folder, which holds scene.zarr."""
    monkeypatch.chdir(tmp_path)
    frmap.save_scene(scene, "scene.zarr")
    return tmp_path


@pytest.fixture(scope="module")
def disturbed():
    """A scene that shows all that can be measured of a layer, and its retrieval."""
    place = {"time": "2014-11-02T05:00:00", "latitude": 45, "longitude": 105.8, "altitude": 660}
    radar = {"frequency_hz": 435e6, "incidence": 28, "range_spacing": 12, "azimuth_spacing": 8}
    scene = frmap.simulate(
        (3072, 256),
        vtec=frmap.PowerLawScreen(25, 1, outer_scale_km=10, elongation=4, direction_deg=60, seed=1),
        acquisition=frmap.Acquisition(**place, **radar),
        snr_db=30,
        layer_height=300,
        doppler_centroid_hz=100,
        azimuth_bandwidth_hz=600,
    )
    # A wrong centroid makes the retrieval measure its own.
    scene = scene.compute().assign_attrs(doppler_centroid_hz=-100.0)
    return scene, frmap.retrieve(scene, 32)


@pytest.mark.parametrize("name", names.FLAG_DEFAULTS)
def test_flags_keep_their_defaults_and_choices(name, monkeypatch):
    monkeypatch.setenv("COLUMNS", "500")
    _, *parts = re.split(r"(?m)^[│|][ *]{1,4}--", command(f"{name} --help"))
    # A flag's help may run over several lines of its box.
    rows = [" ".join(re.sub("[│|]", " ", part).split()).split(" ", 1) for part in parts]
    defaults = [f"{flag}={x}" for flag, row in rows for x in re.findall(r"\[default: (.*?)]", row)]
    assert_has(defaults, names.FLAG_DEFAULTS[name])
    for flag, row in rows:
        if flag in names.FLAG_CHOICES:
            assert_has(
                re.search(r"\[choices: (.*?)]", row)[1].split(", "), names.FLAG_CHOICES[flag]
            )


def test_a_result_at_the_layer(disturbed, tmp_path):
    _, result = disturbed
    assert_has(result.attrs, names.ATTRIBUTES)
    assert_has(json.loads(result.spectrum), names.SPECTRUM)
    for name in names.PHASES.split():
        assert (result[name].dims, result[name].units) == (("azimuth", "range"), "rad")
    assert (result.focus, result.structure) == ("layer", "layer")
    assert result.shell_height_km == result.layer_height_km == pytest.approx(300, abs=20)

    summary, files = saved(result, tmp_path)
    assert_has(files, "phase_screen.tif phase_screen_std.tif")
    assert_has(summary, names.SUMMARY)
    for part, keys in names.SUMMARY_PARTS.items():
        assert_has(summary[part], keys)
    assert all(summary[key] == result.attrs[key] for key in names.LAYER.split())
    assert summary["notes"] == result.warnings[-result.note_count :] != []


def test_maps_and_plots(disturbed):
    _, result = disturbed
    for maps, at in (
        (frmap.geocode(result), "pierce"),
        (frmap.geocode(result, "ground"), "ground"),
    ):
        assert (maps.position, maps.vtec.dims, maps.rio.crs.to_epsg()) == (at, ("y", "x"), 4326)
        assert_has(maps.attrs, names.MAP_ATTRIBUTES)
        assert_has(maps.vtec.attrs, f"{names.MAP_ATTRIBUTES} units long_name")
    figure = Figure()
    first, second, third = figure.subplots(3)
    assert frmap.plot.geographic(result, detrended=True, ax=first) is figure
    assert frmap.plot.profile(result, ax=second) is figure
    assert frmap.plot.spectrum(result, ax=third) is figure


def test_a_scene_without_its_phase_screen_and_delay(disturbed):
    corrected = frmap.correct(*disturbed, phase=True, delay=True)
    assert [corrected.attrs[name] for name in names.CORRECTION_MARKS.split()] == [1, 1, 1]
    assert_has(corrected.attrs, names.CORRECTION)
    delay = float(disturbed[1].range_delay.mean())
    assert corrected.removed_delay_m == pytest.approx(delay, rel=0.02)


def test_masks_and_settings(scene):
    settings, land = frmap.Settings(window=16, focus="ground"), scene.range >= 16
    result = frmap.retrieve(scene, settings=settings, sigmas=2.5, mask=land)
    assert result.masked_share == pytest.approx(0.25)
    used = json.loads(result.settings)
    assert (used["window"], used["step"], used["sigmas"]) == ([16, 16], [8, 8], 2.5)
    assert frmap.retrieve(scene, settings).window == [16, 16]
    empty = frmap.estimate(scene, window=16, step=16, mask=land).estimate.isnull()
    assert empty.all("azimuth").values.tolist() == [True, False, False, False]


def test_a_product_that_the_agency_corrected(scene, tmp_path):
    stated = {"faraday_corrected": 1, "agency_faraday_table": table(3), "agency_faraday_deg": -3.0}
    result = frmap.retrieve(frmap.correct(scene, 3).drop_attrs().assign_attrs(scene.attrs | stated))
    assert_has(result, names.AGENCY_VARIABLES)
    summary, files = saved(result, tmp_path)
    assert "faraday_total.tif" in files
    assert summary["mean_faraday_agency_deg"] == pytest.approx(3)
    truth = float(scene.faraday_true.mean())
    assert summary["mean_faraday_total_deg"] == pytest.approx(truth, abs=0.2)


def test_the_attributes_of_a_users_own_store_are_understood(scene, folder):
    told = {"release": "1.2", "looks": 4.0, "geometry_fault": "its orbit is wrong"}
    told |= {"doppler_centroid_hz": 50.0, "azimuth_bandwidth_hz": 900.0, "airborne": 1}
    told |= dict.fromkeys(names.CORRECTION_MARKS.split(), 1)
    kept = {"doppler_table": table(50), "beam_geometry": 1, "geocoded": 1}
    kept["map_grid"] = json.dumps({"epsg": 32648, "x": 5e5, "y": 2e6, "dx": 10.0, "dy": -10.0})
    kept["assumptions"] = json.dumps(["The user's own note."])
    jobs.stored(scene.assign_attrs(told | kept), "own.zarr")
    info = json.loads(command("info own.zarr --json"))
    assert {name: info[name] for name in told} == told
    assert (info["crs"], info["assumptions"]) == ("EPSG:32648", ["The user's own note."])
    opened = xr.open_dataset("own.zarr", engine="frmap", chunks={})
    assert {name: opened.attrs[name] for name in kept} == kept
    assert_has(xr.open_zarr("scene.zarr", consolidated=False).attrs, names.STORE_ATTRIBUTES)


def test_a_list_of_reflectors(scene, folder):
    Path("list.csv").write_text("ID,latitude,longitude,height\nA,20.104,105.8266,0\nB,0,0,0\n")
    found = frmap.point_targets(scene, reflectors="list.csv", search=2)
    assert_has(found.variables, names.TARGETS)
    assert (found.id.values.tolist(), found.status.values[1]) == (["A", "B"], "outside")
    for flag in ("--reflectors", ""):
        rows = json.loads(command(f"targets scene.zarr {flag} list.csv --json"))
        assert list(rows[0])[:7] == names.TARGETS.split()


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_commands(folder):
    layer = "--layer-height 300 --irregularities 0.1 --doppler-centroid-hz 50"
    command(f"simulate -o a.zarr --shape 96x64 --vtec 25 {layer} --azimuth-bandwidth-hz 1500")
    with rasterio.open("mask.tif", "w", width=64, height=96, count=1, dtype="uint8") as raster:
        raster.write(np.tile(np.arange(64, dtype="uint8") // 16, (1, 96, 1)))
    command(
        "run a.zarr --window 16 --mask mask.tif --focus ground --self-calibrate none --no-report"
    )
    result = frmap.open_result("a.frmap")
    assert (result.focus, result.azimuth_bandwidth_hz) == ("ground", 1500)
    assert result.masked_share == pytest.approx(0.25)
    assert "calibration" not in result.attrs
    said = command("correct a.zarr --from a.frmap --delay -o b.zarr")
    assert frmap.open_scene("b.zarr").delay_corrected
    assert frmap.open_scene("b.zarr").correction in said


def test_a_corrected_copy_of_a_nisar_file(folder):
    product = nisar.write(folder, noise(), acquisition())
    command(f"correct {shlex.quote(str(product))} --angle 3 --format rslc -o corrected.h5")
    expected, found = frmap.correct(frmap.open_scene(product), 3), frmap.open_scene("corrected.h5")
    assert found.faraday_corrected
    np.testing.assert_allclose(found.hv, expected.hv, atol=1e-4 * float(abs(expected.hv).max()))


def test_a_batch(folder):
    found = frmap.run_batch("scene.zarr", "out", settings=frmap.Settings(window=16), report=False)
    columns = names.COLUMNS.split()
    assert list(found)[: len(columns)] == columns
    assert Path("out/results.csv").read_text("utf-8").startswith(",".join(columns))
    assert frmap.open_result(f"out/{found.folder[0]}").window == [16, 16]
