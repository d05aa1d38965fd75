"""RSLC files as the mission delivers them: its phase error, masks, modes and Doppler centroid."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

import frmap
from frmap.errors import SceneError
from frmap.geometry.acquisition import Acquisition, acquisition_metadata
from frmap.pixels.interpolation import BilinearField
from frmap.results.summary import summarise
from tests.products import nisar
from tests.products.sample import assert_pixels, described, noted
from tests.reference import rotated_channels

pytestmark = pytest.mark.filterwarnings("ignore::frmap.errors.FrmapWarning")

SHAPE = (96, 96)
PIXELS = rotated_channels(SHAPE, 10.0)
PASS = Acquisition(
    frequency_hz=1.229e9,
    time="2026-07-14T18:00:00Z",
    latitude=43.5,
    longitude=-103.0,
    incidence=40.0,
    altitude=747.0,
    heading=-15.0,
    look="left",
    range_spacing=6.25,
    azimuth_spacing=4.45,
)
METADATA = acquisition_metadata(PASS, np.arange(96), np.arange(96))
ALL_VALID = np.full(SHAPE, 0x0F00, np.uint16)


def write(folder, channels=PIXELS, metadata=METADATA, **options):
    return nisar.write(folder, channels, metadata, **{"chunks": (32, 40)} | options)


def summary_of(path):
    return summarise(frmap.retrieve(frmap.open_scene(path), window=16))


@pytest.fixture(scope="module")
def true_tec(tmp_path_factory):
    return summary_of(write(tmp_path_factory.mktemp("clean")))["mean_vtec_tecu"]


def test_the_provisional_phase_error_is_measured_and_the_release_recorded(tmp_path, true_tec):
    turn = np.exp(-1j * np.radians(59))
    path = write(tmp_path, PIXELS | {c: PIXELS[c] * turn for c in ("hv", "vv")}, release="P05023")
    summary = summary_of(path)
    assert summary["mean_faraday_deg"] == pytest.approx(10, abs=0.1)
    assert summary["mean_vtec_tecu"] == pytest.approx(true_tec, rel=0.01)
    assert frmap.open_scene(path).attrs["release"] == "P05023"


def test_a_lost_receiver(tmp_path, true_tec):
    flags, lost = ALL_VALID.copy(), np.arange(96)[:, None] >= 70
    flags[70:] = 0x0500
    channels = PIXELS | {name: np.where(lost, 0, PIXELS[name]) for name in ("hv", "vv")}
    summary = summary_of(write(tmp_path, channels, exceptions=flags))
    assert summary["mean_faraday_deg"] == pytest.approx(10, abs=0.1)
    assert summary["mean_vtec_tecu"] == pytest.approx(true_tec, rel=0.01)


@pytest.mark.parametrize(
    "storage", [{}, {"shuffle": False}, {"chunks": None}, {"compression": "lzf"}]
)
@pytest.mark.parametrize(
    ("dtype", "good", "bad"),
    [
        ("u2", 0x0F00, [0x0E00, 0x0D00, 0x0B00, 0x0700, 0, 0x0F02]),
        (">u2", 0xFF00, [0x0700]),
        ("u1", 0, [1, 2, 64]),
    ],
)
def test_every_bit_counts(tmp_path, storage, dtype, good, bad):
    flags = np.random.default_rng(0).choice([good] * 9 + bad, SHAPE).astype(dtype)
    scene = frmap.open_scene(write(tmp_path, exceptions=flags, **storage))
    assert_pixels(scene, {name: np.where(flags == good, x, np.nan) for name, x in PIXELS.items()})
    assert not described(scene).assumptions


@pytest.mark.parametrize(
    ("flags", "note", "code", "values"),
    [
        (np.zeros(SHAPE, "u2"), "no validity bits", "mask-without-validity", {}),
        (
            np.full(SHAPE, 64, "u1"),
            "anomaly (code 64) at every pixel",
            "anomaly-everywhere",
            {"anomaly_code": 64},
        ),
        (
            ALL_VALID[:, :48],
            "does not fit",
            "mask-does-not-fit",
            {"mask": "inputDataExceptionMask"},
        ),
    ],
)
def test_a_mask_that_cannot_be_used_is_named(tmp_path, flags, note, code, values):
    scene = frmap.open_scene(write(tmp_path, exceptions=flags))
    assert_pixels(scene, PIXELS)
    assert note in scene.attrs["assumptions"]
    assert noted(scene, code) == values


def test_a_receiver_lost_throughout_is_refused(tmp_path):
    with pytest.raises(SceneError, match="HV and VV invalid everywhere"):
        frmap.open_scene(write(tmp_path, exceptions=ALL_VALID & 0x0500))


@pytest.mark.parametrize("band", [None, "A", "B"])
def test_quasi_quad(tmp_path, band):
    write(tmp_path, {name: PIXELS[name] for name in ("hh", "hv")})
    path = write(tmp_path, {name: PIXELS[name] for name in ("vv", "vh")}, band="B")
    with pytest.raises(SceneError, match=r"quasi-quad.*are on another frequency"):
        frmap.open_scene(path, band=band)


def test_doppler_is_read_and_kept_by_a_corrected_copy(tmp_path):
    table = BilinearField.on([[900, 1000], [940, 1040]], [0, 95], [0, 95])
    given = {"doppler_centroid_hz": 970, "doppler_table": table, "azimuth_bandwidth_hz": 1260}
    scene = frmap.open_scene(write(tmp_path, metadata=replace(METADATA, **given)))
    frmap.save_scene(frmap.correct(scene, 10.0), tmp_path / "copy.h5")
    for found in map(described, (scene, frmap.open_scene(tmp_path / "copy.h5"))):
        assert found.doppler_centroid_hz == pytest.approx(970, abs=1)
        assert found.azimuth_bandwidth_hz == 1260
        ends = np.array([0, 95])
        np.testing.assert_allclose(found.doppler_table(ends, ends), table.values, atol=0.01)


def test_the_agencys_angle_gives_tec_but_ours_does_not(tmp_path, true_tec):
    path = write(tmp_path, rotated_channels(SHAPE, 1.0), faraday_rad=np.radians(-9))
    summary = summary_of(path)
    assert summary["mean_faraday_total_deg"] == pytest.approx(10, abs=0.1)
    assert summary["mean_vtec_tecu"] == pytest.approx(true_tec, rel=0.01)
    frmap.save_scene(frmap.correct(frmap.open_scene(path), 1.0), tmp_path / "copy.h5")
    assert summary_of(tmp_path / "copy.h5")["mean_vtec_tecu"] is None


def test_the_real_chips_lines_of_sight_give_its_doppler_centroid(rio_branco, tmp_path):
    (tmp_path / "chip.h5").write_bytes(rio_branco.read_bytes())
    with h5py.File(tmp_path / "chip.h5", "r+") as file:
        del file["science/LSAR/RSLC/metadata/processingInformation"]
    found = described(frmap.open_scene(tmp_path / "chip.h5"))
    assert found.doppler_centroid_hz == pytest.approx(66, abs=2)
