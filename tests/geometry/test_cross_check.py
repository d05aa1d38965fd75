from dataclasses import replace

import numpy as np
import pytest

import frmap
from frmap.geometry.cross_check import StatedGeometry, cross_checked
from frmap.geometry.ellipsoid import to_geodetic
from frmap.geometry.orbit import state_at
from frmap.geometry.rays import pixel_of, rays_of
from frmap.scene.dataset import with_metadata
from frmap.scene.metadata import Metadata
from tests.products.sample import noted

SHAPE = (8000, 3000)
TRUE = Metadata.from_attrs(frmap.simulate(SHAPE).attrs)
ENDS = ([0, SHAPE[0] - 1], [0, SHAPE[1] - 1])
LATITUDE, LONGITUDE, _ = to_geodetic(rays_of(TRUE, *ENDS).ground)
STATED = StatedGeometry(
    [(ENDS[0][i], ENDS[1][j], LATITUDE[i, j], LONGITUDE[i, j]) for i, j in np.ndindex(2, 2)],
    last_time=TRUE.start_time + np.timedelta64(int(7999e9 * TRUE.line_interval_s), "ns"),
    far_range_m=TRUE.near_range_m + 2999 * TRUE.range_spacing_m,
    frequency_hz=1.25e9,
)
WRONG = {
    "look_side": "left",
    "line_interval_s": 2 * TRUE.line_interval_s,
    "range_spacing_m": 3 * TRUE.range_spacing_m,
    "near_range_m": TRUE.near_range_m + 9e4,
}


@pytest.mark.parametrize("field", WRONG)
def test_what_two_statements_agree_on_is_repaired(field):
    found = cross_checked(replace(TRUE, **{field: WRONG[field]}), SHAPE, STATED)
    assert getattr(found, field) == pytest.approx(getattr(TRUE, field))
    assert "repaired" in found.assumptions[-1].text
    values = noted(found, "header-repaired")
    assert field.startswith(values["fields"].replace(" ", "_"))
    assert (values["witness"], values["threshold_m"]) == ("its corners", 1500)
    assert field == "look_side" or values["miss_m"] > 1500
    assert found.geometry_fault is None


@pytest.mark.parametrize(
    ("changes", "stated", "cause"),
    [
        ({"start_time": TRUE.start_time + np.timedelta64(5, "s")}, STATED, "corners"),
        ({"frequency_hz": 5.4e9}, STATED, "frequency"),
        ({"near_range_m": 8e7}, STATED, "near range of 8e\\+07 is impossible"),
        ({"near_range_m": 9e5}, replace(STATED, far_range_m=None), "corners"),
        ({"near_range_m": 9e5}, replace(STATED, places=()), "far range"),
        ({"line_interval_s": 1e-3}, replace(STATED, places=()), "last line"),
        ({"orbit": replace(TRUE.orbit, velocity_m_s=TRUE.orbit.velocity_m_s / 2)}, STATED, "orbit"),
    ],
)
def test_what_is_uncertain_gives_the_angle_and_no_tec(changes, stated, cause):
    found = cross_checked(replace(TRUE, **changes), SHAPE, stated)
    scene = with_metadata(frmap.simulate(200), **vars(found))
    with pytest.warns(frmap.FrmapWarning, match=f"no prediction or TEC.*{cause}"):
        result = frmap.retrieve(scene, window=20)
    assert float(result.faraday.mean()) == pytest.approx(10, abs=0.1)
    assert "vtec" not in result


def test_one_wrong_witness_is_outvoted():
    stated = replace(STATED, places=[(0, 0, 1.0, 2.0), *STATED.places[1:]], far_range_m=5e5)
    assert cross_checked(TRUE, SHAPE, stated) is TRUE


@pytest.mark.parametrize("beam_geometry", [False, True])
def test_rays_have_the_doppler_of_the_beams_centre(beam_geometry):
    metadata = replace(TRUE, doppler_centroid_hz=1500.0, beam_geometry=beam_geometry)
    rays = rays_of(metadata, [4000], [100])
    times = np.linspace(-8, 8, 160_001)
    positions = state_at(TRUE.orbit, times)[0]
    nearest = np.linalg.norm(positions - rays.platform[0, 0], axis=1).argmin()
    distance = np.linalg.norm(positions - rays.ground[0, 0], axis=1)
    doppler = -2 * np.gradient(distance, times)[nearest] * TRUE.frequency_hz / 299_792_458
    assert doppler == pytest.approx(1500, abs=1)
    moved = np.linalg.norm(rays.ground - rays_of(TRUE, [4000], [100]).ground)
    assert moved == pytest.approx(17.5e3 * beam_geometry, rel=0.1, abs=0.01)
    place = (angle.item() for angle in to_geodetic(rays.ground)[:2])
    np.testing.assert_allclose(pixel_of(metadata, *place), (4000, 100), atol=0.01)
