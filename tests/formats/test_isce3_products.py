"""Files that NASA's processor wrote, from simulated echoes of 25 TECU or from a real ALOS chip."""

import h5py
import numpy as np
import pytest

import frmap
from frmap.errors import SceneError
from frmap.geometry.rays import rays_of
from tests.products.nisar_cubes import cartesian
from tests.products.sample import described
from tests.reference import bickel_bates

pytestmark = pytest.mark.filterwarnings("ignore::frmap.errors.FrmapWarning")

LABELS = ("HH", "HV", "VH", "VV")
SWATH = "science/LSAR/RSLC/swaths/frequencyA"


@pytest.fixture(scope="module")
def isce3(real_data):
    if not (real_data / "isce3").is_dir():
        pytest.skip(f"no products of ISCE3 in {real_data}")
    return real_data / "isce3"


def measured(result, name):
    return float(result[name].where(result.used).mean())


@pytest.mark.parametrize("kind", ["rslc", "gslc", "gcov"])
def test_each_product_gives_the_simulated_ionosphere(isce3, kind):
    scene = frmap.open_scene(isce3 / f"{kind}_left_gap.h5")
    assert not described(scene).geometry_fault
    assert described(scene).doppler_centroid_hz == pytest.approx(973, abs=5)
    result = frmap.retrieve(scene)
    assert measured(result, "faraday") == pytest.approx(10.003, abs=0.05)
    assert measured(result, "vtec") == pytest.approx(25.25, abs=0.15)


@pytest.mark.parametrize("window", [16, 50])
@pytest.mark.parametrize("kind", ["gslc", "gcov"])
def test_empty_corners_leave_the_mean_of_the_map_alone(isce3, kind, window):
    result = frmap.retrieve(frmap.open_scene(isce3 / f"{kind}_left_gap.h5"), window=window)
    assert float(result.faraday.mean()) == pytest.approx(10.003, abs=0.3)


def test_positions_are_those_of_the_geolocation_grid(isce3):
    metadata = described(frmap.open_scene(isce3 / "rslc_left_gap.h5"))
    with h5py.File(isce3 / "rslc_left_gap.h5") as file:
        grid = file["science/LSAR/RSLC/metadata/geolocationGrid"]
        level = list(grid["heightAboveEllipsoid"]).index(0)
        expected = cartesian(grid["coordinateX"][level], grid["coordinateY"][level], 0.0)
        seconds = grid["zeroDopplerTime"][()] - file["science/LSAR/RSLC/swaths/zeroDopplerTime"][0]
        samples = (grid["slantRange"][()] - metadata.near_range_m) / metadata.range_spacing_m
    ground = rays_of(metadata, seconds / metadata.line_interval_s, samples).ground
    assert np.linalg.norm(ground - expected, axis=-1).max() < 0.01


def test_the_real_chip_has_an_angle_and_no_tec(isce3):
    result = frmap.retrieve(frmap.open_scene(isce3 / "gcov_rio_branco.h5"))
    assert measured(result, "faraday") == pytest.approx(-1.75, abs=0.15)
    assert "vtec" not in result or result.vtec.isnull().all()


def test_a_symmetrised_gcov_is_refused(isce3):
    with pytest.raises(SceneError, match="symmetrised GCOV"):
        frmap.open_scene(isce3 / "gcov_symmetrised.h5")


def test_a_corrected_rslc_has_no_rotation_left_beside_its_gap(isce3, tmp_path):
    scene = frmap.open_scene(isce3 / "rslc_left_gap.h5")
    frmap.save_scene(frmap.correct(scene, frmap.retrieve(scene)), tmp_path / "corrected.h5")
    with h5py.File(tmp_path / "corrected.h5") as file:
        pixels = {name.lower(): file[f"{SWATH}/{name}"][()] for name in LABELS}
        spread = file[f"{SWATH}/HV"].attrs["sample_stddev_real"]
    for columns in (np.s_[:40], np.s_[40:79], np.s_[79:95], np.s_[95:]):
        assert abs(bickel_bates({name: x[:, columns] for name, x in pixels.items()})) < 0.2
    assert spread == pytest.approx(pixels["hv"].real.std(ddof=1), rel=1e-5)
