import h5py
import numpy as np
import pytest

import frmap
from frmap import open_scene
from frmap.errors import OutputError
from frmap.formats.nisar.writer import write_rslc
from frmap.scene.dataset import CHANNELS, with_metadata
from tests.products import ceos, nisar
from tests.products.sample import acquisition, noise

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
def test_h5py_reads_new_pixels_in_the_old_form_and_invalid_ones_unchanged(
    tmp_path, target, options
):
    path = write(tmp_path, valid=np.tile([2, 25], (1, 37, 1)), **options)
    before = path.read_bytes()
    write_rslc(scaled(open_scene(path)), path, target, band=None, mean_angle_deg=3)
    for name in CHANNELS:
        (expected, old_form), (found, form) = stored(path, name), stored(target, name)
        expected[:, 2:25] *= -2
        np.testing.assert_array_equal(found, expected)
        assert form == old_form
    assert recorded_deg(target) == pytest.approx(-3)
    assert path.read_bytes() == before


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
