import re

import h5py
import numpy as np
import pytest
import xarray as xr

import frmap
from frmap import open_scene
from frmap.errors import OutputError
from frmap.findings import finding
from frmap.formats.nisar.writer import write_rslc
from frmap.scene.dataset import CHANNELS, with_metadata
from tests.products import ceos, nisar
from tests.products.sample import acquisition, noise
from tests.reference import rotated_channels

PIXELS = noise()
SWATH = "science/LSAR/RSLC/swaths/frequency{}"
FARADAY = "science/LSAR/RSLC/metadata/calibrationInformation/frequency{}/faradayRotation"


@pytest.fixture
def target(tmp_path, monkeypatch):
    monkeypatch.setattr("frmap.formats.nisar.writer._STRIP_PIXELS", 500)
    monkeypatch.setattr("frmap.formats.nisar.writer._TILE_PIXELS", 200)
    return tmp_path / "corrected.h5"


def write(folder, channels=PIXELS, **options):
    return nisar.write(folder, channels, acquisition(), **{"chunks": (16, 8)} | options)


def scaled(scene, factor=-2):
    """A stand-in for the correction that is exact in float16 too."""
    return scene.assign({name: factor * scene[name] for name in CHANNELS})


def stored(path, name, band="A"):
    with h5py.File(path) as file:
        dataset = file[f"{SWATH.format(band)}/{name.upper()}"]
        x = dataset[()]
        form = (x.dtype, dataset.chunks, dataset.compression, dataset.shuffle, dataset.fletcher32)
    return (x["r"].astype("f4") + 1j * x["i"].astype("f4") if x.dtype.names else x), form


def recorded_deg(path, band="A"):
    with h5py.File(path) as file:
        return np.degrees(file[FARADAY.format(band)][()])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"shuffle": False},
        {"compression": None},
        {"chunks": None},
        {"compression": "lzf", "fletcher32": True},
        {"dtype": nisar.HALVES},
        {"dtype": nisar.HALVES, "chunks": None},
    ],
)
def test_h5py_reads_new_pixels_in_the_old_form(tmp_path, target, options):
    path = write(tmp_path, **options)
    before = path.read_bytes()
    write_rslc(scaled(open_scene(path)), path, target, band=None, mean_angle_deg=3)
    for name in CHANNELS:
        (expected, old_form), (found, form) = stored(path, name), stored(target, name)
        np.testing.assert_array_equal(found, -2 * expected)
        assert form == old_form
    assert recorded_deg(target) == pytest.approx(-3)
    assert path.read_bytes() == before


def with_gaps(folder):
    """A transmit gap, the last column, a flagged block, and one sample that is lost in HV."""
    pixels = rotated_channels((37, 29), 10.0, noise=0)
    pixels["hv"][5, 6] = np.nan
    exceptions = np.zeros((37, 29), np.uint8)
    exceptions[20:24, 3:6] = 1
    valid = np.tile([[[0, 10]], [[16, 28]]], (1, 37, 1))
    path = write(folder, pixels, valid=valid, exceptions=exceptions)
    with h5py.File(path, "r+") as file:
        for name in CHANNELS:
            statistics = dict.fromkeys(("mean_real_value", "sample_stddev_imag"), 0.0)
            file[f"{SWATH.format('A')}/{name.upper()}"].attrs.update(statistics)
    expected = rotated_channels((37, 29), 0.0, noise=0)
    for name in CHANNELS:
        expected[name][5, 6] = pixels[name][5, 6]
    return path, expected


@pytest.mark.parametrize("how", ["plain", "swapped", "whole subset", "xarray", "in two steps"])
def test_every_finite_sample_is_corrected_and_counted(tmp_path, target, how):
    path, expected = with_gaps(tmp_path)
    scene, angle = {
        "plain": lambda: (open_scene(path), 10),
        "swapped": lambda: (open_scene(path, swap_cross_pol=True), -10),
        "whole subset": lambda: (open_scene(path, subset=np.s_[:37, :29]), 10),
        "xarray": lambda: (xr.open_dataset(path, engine="frmap", chunks={}), 10),
        "in two steps": lambda: (frmap.correct(open_scene(path), 4), 6),
    }[how]()
    frmap.save_scene(frmap.correct(scene, angle), target)
    for name in CHANNELS:
        np.testing.assert_allclose(stored(target, name)[0], expected[name], atol=1e-5)
        finite = expected[name][np.isfinite(expected[name])]
        with h5py.File(target) as file:
            attrs = dict(file[f"{SWATH.format('A')}/{name.upper()}"].attrs)
        assert attrs["mean_real_value"] == pytest.approx(finite.real.mean(), abs=1e-6)
        assert attrs["sample_stddev_imag"] == pytest.approx(finite.imag.std(ddof=1), rel=1e-5)
    assert np.isnan(open_scene(target).hh[:, 10:16]).all()


def test_samples_that_a_loaded_scene_lacks_lose_the_mean_angle(tmp_path, target):
    path, expected = with_gaps(tmp_path)
    words = finding("gaps-corrected-by-mean", samples=37 * 7 + 12, mean_deg=10).text
    with pytest.warns(frmap.FrmapWarning, match=re.escape(words)):
        frmap.save_scene(frmap.correct(open_scene(path).compute(), 10), target)
    for name in CHANNELS:
        np.testing.assert_allclose(stored(target, name)[0], expected[name], atol=1e-5)


def test_a_product_made_from_a_corrected_file_is_not_overwritten(tmp_path, target):
    with h5py.File(target, "w") as file:
        name = FARADAY.format("A").replace("RSLC", "GCOV")
        file.create_dataset(name, data=0.1).attrs["correctedBy"] = "frmap"
    with pytest.raises(OutputError, match="something other than such an output"):
        frmap.save_scene(frmap.correct(open_scene(write(tmp_path)), 3), target, overwrite=True)


def test_a_source_is_read_directly_and_a_mean_of_zero_still_marks_the_file(tmp_path, target):
    path, other = write(tmp_path), write(tmp_path / "other", noise(seed=1))
    write_rslc(open_scene(other), path, target, band="A", mean_angle_deg=0)
    np.testing.assert_array_equal(stored(target, "vh")[0], noise(seed=1)["vh"])
    assert open_scene(target).attrs["faraday_corrected"]


def test_swapped_channels_return_to_their_places_and_angles_add_up(tmp_path, target):
    path = write(tmp_path, faraday_rad=np.radians(1))
    scene = scaled(open_scene(path, swap_cross_pol=True))
    write_rslc(scene, path, target, band=None, mean_angle_deg=3)
    np.testing.assert_array_equal(stored(target, "hv")[0], -2 * PIXELS["hv"])
    assert recorded_deg(target) == pytest.approx(4)


@pytest.mark.parametrize("swapped", [False, True])
def test_corrections_add_up_from_file_to_file(tmp_path, target, swapped):
    path, second = write(tmp_path, faraday_rad=np.radians(1)), tmp_path / "second.h5"
    frmap.save_scene(frmap.correct(open_scene(path), 3), target, format="rslc")
    again = frmap.correct(open_scene(target, swap_cross_pol=swapped), -2 if swapped else 2)
    frmap.save_scene(again, second, format="rslc")
    assert open_scene(second).attrs["removed_faraday_deg"] == pytest.approx(5)
    assert recorded_deg(second) == pytest.approx(1 - 5)


def test_a_calibration_is_recorded(tmp_path, target):
    path = write(tmp_path)
    scene = with_metadata(open_scene(path), calibrated=True)
    write_rslc(scene, path, target, band=None, mean_angle_deg=3)
    assert open_scene(target).attrs["calibrated"]
    assert "calibrated" not in open_scene(path).attrs


def test_only_the_scenes_band_changes(tmp_path, target):
    write(tmp_path)
    path = write(tmp_path, noise(seed=1), band="B")
    scene = scaled(open_scene(path, band="B"))
    with pytest.raises(OutputError, match="not opened from this file and frequency"):
        write_rslc(scene, path, target, band="A", mean_angle_deg=3)
    write_rslc(scene, path, target, band=None, mean_angle_deg=3)
    np.testing.assert_array_equal(stored(target, "vv", "A")[0], PIXELS["vv"])
    np.testing.assert_array_equal(stored(target, "vv", "B")[0], -2 * noise(seed=1)["vv"])
    assert ["faraday_corrected" in open_scene(target, band=b).attrs for b in "AB"] == [False, True]


def test_float16_overflow_is_refused_and_leaves_nothing(tmp_path, target):
    path = write(tmp_path, dtype=nisar.HALVES)
    with pytest.raises(OutputError, match="float16"):
        write_rslc(scaled(open_scene(path), 3e4), path, target, band=None, mean_angle_deg=3)
    assert not target.exists()


def test_refusals(tmp_path, target):
    path = write(tmp_path)
    scene, leader = open_scene(path), ceos.write(tmp_path / "ceos", PIXELS, acquisition())
    cases = {
        "subset": (open_scene(path, subset=np.s_[:10, :]), path, target),
        "whole image": (scene.isel(range=slice(None, None, -1)), path, target),
        "not a NISAR RSLC": (open_scene(leader), leader, target),
        "is the input": (scene, path, path),
        "cannot be written": (scene, path, tmp_path / "absent" / "out.h5"),
    }
    for message, arguments in cases.items():
        with pytest.raises(OutputError, match=message):
            write_rslc(*arguments, band=None, mean_angle_deg=3)
    assert path.exists()
    assert not target.exists()


def test_real_file_gains_the_field_and_fresh_statistics(rio_branco, target):
    write_rslc(
        scaled(open_scene(rio_branco), -1), rio_branco, target, band=None, mean_angle_deg=-1.27
    )
    assert recorded_deg(target) == pytest.approx(1.27)
    pixels, _ = stored(target, "hh")
    np.testing.assert_array_equal(pixels, -stored(rio_branco, "hh")[0])
    with h5py.File(target) as file:
        attrs = dict(file[f"{SWATH.format('A')}/HH"].attrs)
    assert attrs["max_real_value"] == pixels.real.max()
    assert attrs["mean_imag_value"] == pytest.approx(pixels.imag.mean(), rel=1e-4)
    assert attrs["sample_stddev_real"] == pytest.approx(pixels.real.std(ddof=1), rel=1e-5)
