import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import frmap
from frmap.errors import ModelError
from frmap.geometry.ellipsoid import local_axes, to_cartesian
from frmap.ionosphere.pierce_points import trace_to_shell
from frmap.ionosphere.tec_model import predict_angle
from frmap.scene.metadata import Metadata, Orbit
from tests.geometry.passes import AZIMUTH, RANGE, SETTINGS, paper_pass, sounded

TEC_NAMES = ["stec", "vtec", "stec_std", "vtec_std", "phase_advance", "range_delay"]


def has_no_tec(result):
    placed = result[["latitude", "longitude", "pierce_latitude", "pierce_longitude"]]
    no_tec = result[TEC_NAMES].to_dataarray().isnull().all()
    return no_tec and np.isfinite(placed.to_dataarray()).all()


def test_the_papers_scene_by_equation_19():
    settings = replace(SETTINGS, geometry="paper", shell_height=300)
    result, warnings = sounded(paper_pass(), 4.1536, settings=settings)
    centre = result.isel(azimuth=20, range=15)
    assert warnings == []
    assert centre.deg_per_tecu == pytest.approx(0.1224, abs=5e-5)
    assert centre.stec / centre.vtec == pytest.approx(1.187, abs=5e-4)
    assert centre.stec == pytest.approx(4.1536 / 0.1224, abs=0.02)
    # 33.7 and 28.4 TECU follow from the coefficient as the paper prints it.
    as_printed = centre.deg_per_tecu / 0.1234
    assert centre.stec * as_printed == pytest.approx(33.7, abs=0.05)
    assert centre.vtec * as_printed == pytest.approx(28.4, abs=0.05)


@pytest.mark.parametrize("latitude", [20.104, -45])
def test_a_known_field_comes_back_with_its_effects(latitude):
    metadata = paper_pass(latitude=latitude)
    traced = trace_to_shell(metadata, AZIMUTH, RANGE, SETTINGS)
    assert (np.sign(traced.deg_per_tecu) == np.sign(latitude)).all()
    truth = 25 + 3 * (traced.pierce[0] - latitude)
    result, warnings = sounded(metadata, truth / traced.cos_zenith * traced.deg_per_tecu)
    assert warnings == []
    np.testing.assert_allclose(result.vtec, truth, rtol=1e-5)
    np.testing.assert_allclose(result.range_delay, 40.308e16 * result.stec / 1.27e9**2, rtol=1e-4)
    np.testing.assert_allclose(result.phase_advance, 8.448e9 * result.stec / 1.27e9, rtol=1e-3)
    assert all({"units", "long_name"} <= result[name].attrs.keys() for name in TEC_NAMES)
    assert {result[name].dtype.name for name in TEC_NAMES} == {"float32"}


def test_the_error_adds_fit_floor_and_shell_height():
    result, _ = sounded(paper_pass(), 4.0, std=0.05)
    lower, _ = sounded(paper_pass(), 4.0, settings=replace(SETTINGS, shell_height=300))
    for name in ("stec", "vtec"):
        from_angle = result[name] * np.hypot(0.05, 0.1) / 4
        expected = np.hypot(from_angle, result[name] - lower[name])
        np.testing.assert_allclose(result[f"{name}_std"], expected, rtol=0.03)


@pytest.mark.parametrize("angle", [-1.2694, 1.2694, 0.0])
@pytest.mark.parametrize("floor", [0.1, 0.0])
def test_rio_branco_gives_no_tec(rio_branco, angle, floor):
    metadata = Metadata.from_attrs(frmap.open_scene(rio_branco).attrs)
    settings = replace(SETTINGS, calibration_floor=floor)
    result, (warning,) = sounded(metadata, angle, 0.01, [12, 37, 62, 87], [12, 37], settings)
    assert has_no_tec(result)
    assert "perpendicular" in warning


def test_a_small_well_bounded_tec_is_a_value():
    result, warnings = sounded(paper_pass(latitude=65), -0.05, azimuth=[100.0], range=[100.0])
    assert warnings == []
    assert abs(result.stec.item()) < result.stec_std.item() < 0.5


@pytest.mark.parametrize(
    ("metadata", "angle", "std", "words"),
    [
        (paper_pass(), -4.0, 0.01, "`swap_cross_pol=True`"),
        (paper_pass(), 4.0, 2.0, "error is too large"),
        (paper_pass(frequency_hz=9.6e9), 0.5, 0.01, "error is too large"),
        (replace(paper_pass(), faraday_corrected=True), 0.3, 0.01, "residual"),
        (paper_pass(altitude=225, incidence=50), 2.0, 0.01, "Lower `shell_height=`"),
    ],
)
def test_no_number_where_it_would_be_wrong(metadata, angle, std, words):
    result, (warning,) = sounded(metadata, angle, std)
    assert has_no_tec(result)
    assert words in warning


@pytest.mark.parametrize("opposed_rows", [5, 15, 35])
def test_no_cell_slips_past_the_sign_test(opposed_rows):
    angle, std = np.full((2, 41, 31), [[[-0.3]], [[0.3]]])
    std[:opposed_rows] = 0.01
    result, (warning,) = sounded(paper_pass(), angle, std)
    assert has_no_tec(result)
    assert "`swap_cross_pol=True`" in warning


def test_only_the_bad_part_is_lost():
    angle, std = np.full((2, 41, 31), [[[4.0]], [[0.01]]])
    angle[0], std[1:11] = np.nan, 3
    result, (warning,) = sounded(paper_pass(), angle, std)
    assert result.vtec.notnull().all("range").values.tolist() == [False] * 11 + [True] * 30
    assert "for 25 % of the map" in warning


@pytest.mark.parametrize("geometry", ["exact", "paper"])
@pytest.mark.parametrize("near_range_m", [13e3, 11e3])
def test_an_aircraft_gets_positions_only(near_range_m, geometry):
    time_s, velocity = np.array([-100.0, 0, 100]), np.tile(220 * local_axes(50, -98)[1], (3, 1))
    path = to_cartesian(50, -98, 12.5e3) + velocity * time_s[:, None]
    metadata = replace(paper_pass(), near_range_m=near_range_m, range_spacing_m=1.6, airborne=True)
    metadata = replace(metadata, orbit=Orbit(metadata.start_time, time_s, path, velocity))
    settings = replace(SETTINGS, geometry=geometry)
    result, (warning,) = sounded(metadata, 0.2, settings=settings)
    assert has_no_tec(result)
    assert "residual" in warning
    assert -98.01 < result.longitude.min() < result.longitude.max() < -97.6
    assert (
        predict_angle(trace_to_shell(metadata, AZIMUTH, RANGE, settings), settings).faraday_deg == 0
    )


def test_the_expectation_is_the_scene_mean():
    traced = trace_to_shell(paper_pass(), AZIMUTH, RANGE, SETTINGS)
    expected = predict_angle(traced, SETTINGS)
    mean = (traced.deg_per_tecu / traced.cos_zenith).mean() * expected.vtec_tecu
    assert expected.faraday_deg == pytest.approx(mean, rel=1e-5)
    # The paper measured 4.15° in this scene.
    assert abs(expected.faraday_deg - 4.1536) < expected.faraday_std_deg < 0.35 * mean
    assert json.loads(json.dumps(expected.to_dict(), allow_nan=False))["source"] == "IRI"


def test_a_date_outside_igrf_is_refused():
    with pytest.raises(ModelError, match=r"2150-01-01.* outside the IGRF field model.*next IGRF"):
        trace_to_shell(paper_pass(time="2150-01-01T12:00"), AZIMUTH, RANGE, SETTINGS)


def test_threads_do_not_disturb_each_other():
    def run(month):
        metadata = paper_pass(time=f"2010-{month:02}-20T06:00", latitude=5.0 * month)
        return predict_angle(trace_to_shell(metadata, AZIMUTH, RANGE, SETTINGS), SETTINGS)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(1, 13))) == list(map(run, range(1, 13)))
