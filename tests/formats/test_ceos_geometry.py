"""What differs between JAXA's three missions: units, records and the geometry of a line."""

import numpy as np
import pytest

import frmap
from frmap.geometry.rays import pixel_of
from tests.products import ceos
from tests.products.common import place_of
from tests.products.sample import acquisition, described, noise, noted, patch

PIXELS = noise((280, 24))


def opened(folder, metadata, **options):
    return described(frmap.open_scene(ceos.write(folder, PIXELS, metadata, **options)))


def test_alos4_has_centimetres_and_a_longer_summary(tmp_path):
    true = acquisition(near_range_m=820_775.49, azimuth_bandwidth_hz=1900.0)
    summary = {(2283, 2298): 2.9272, (2331, 2346): 100.0, (2347, 2362): -0.1}
    found = opened(tmp_path, true, mission="ALOS-4", summary=summary, corners=True)
    assert (found.near_range_m, found.azimuth_spacing_m) == (820_775.49, 2.9272)
    assert found.doppler_centroid_hz == pytest.approx(100 - 82.08, abs=0.01)
    assert found.doppler_table.values[0, 0] == pytest.approx(100 - 82.077549)
    assert (found.azimuth_bandwidth_hz, found.assumptions) == (1900, ())
    assert found.geometry_fault is None


def test_alos4_in_metres(tmp_path):
    ceos.write(tmp_path, PIXELS, acquisition(near_range_m=8207.75), mission="ALOS-4")
    assert frmap.open_scene(tmp_path).attrs["near_range_m"] == 820_775


@pytest.mark.parametrize(
    ("mission", "beam", "hertz", "options"),
    [
        ("ALOS", True, 66.3, {}),
        ("ALOS", True, -1900.0, {"corners": True}),
        ("ALOS", True, 66.3, {"summary": {(1735, 1750): None, (1479, 1494): 66.3}}),
        ("ALOS", True, 66.3, {"summary": {(1735, 1750): None}, "corners": True}),
        ("ALOS", True, 66.3, {"summary": {(1735, 1750): 40.0}, "corners": True}),
        ("ALOS", False, 66.3, {"corners": True}),
        ("ALOS-2", False, 66.3, {}),
        ("ALOS-4", False, 66.3, {"corners": True}),
    ],
)
def test_a_place_falls_on_its_pixel(tmp_path, mission, beam, hertz, options):
    true = acquisition(doppler_centroid_hz=hertz, beam_geometry=beam)
    found = opened(tmp_path, true, mission=mission, **options)
    assert found.beam_geometry == beam
    assert found.doppler_centroid_hz == pytest.approx(hertz, abs=0.5)
    np.testing.assert_allclose(pixel_of(found, *place_of(true, 30, 12)), (30, 12), atol=1.1)


def test_esa_reprocessed_alos_is_at_zero_doppler(tmp_path):
    leader = ceos.write(tmp_path, PIXELS, acquisition(doppler_centroid_hz=66.3), mission="ALOS")
    patch(leader, 16, b"AIPF-CEOS3.1")
    assert not described(frmap.open_scene(leader)).beam_geometry


def test_a_reflector_in_a_squinted_scene(tmp_path):
    true = acquisition(doppler_centroid_hz=66.3, beam_geometry=True)
    pixels = {name: values.copy() for name, values in PIXELS.items()}
    cos, sin = 1e4 * np.cos(np.radians(2 * 7.27)), 1e4 * np.sin(np.radians(2 * 7.27))
    for name, value in {"hh": cos, "hv": sin, "vh": -sin, "vv": cos}.items():
        pixels[name][30, 12] = value
    scene = frmap.open_scene(ceos.write(tmp_path, pixels, true, mission="ALOS", corners=True))
    found = frmap.point_targets(scene, places=[place_of(true, 30, 12)]).isel(target=0)
    assert (found["azimuth"], found["range"]) == (30, 12)
    assert float(found.faraday) == pytest.approx(7.27, abs=0.01)


@pytest.mark.parametrize(
    ("summary", "cause"),
    [
        ({(477, 484): 90.0}, "look side"),
        ({(69, 100): "20160301000420123"}, "centre time"),
        ({(117, 132): 10.0, (133, 148): 10.0}, "corners"),
        ({(711, 726): 1.0}, "far range"),
    ],
)
def test_witnesses_where_the_lines_have_no_positions(tmp_path, summary, cause):
    assert cause in opened(tmp_path, acquisition(), summary=summary).geometry_fault


def test_the_lines_positions_overrule_a_poor_doppler_fit(tmp_path):
    true = acquisition(doppler_centroid_hz=66.3, beam_geometry=True)
    found = opened(tmp_path, true, mission="ALOS", summary={(1735, 1750): 40.0}, corners=True)
    values = {"miss_hz": pytest.approx(26.3, abs=1), "threshold_hz": 10}
    assert noted(found, "doppler-from-positions") == values


def test_two_doppler_centroids_that_disagree_are_left_out(tmp_path):
    found = opened(tmp_path, acquisition(doppler_centroid_hz=50.0), summary={(1479, 1494): 450.0})
    assert found.doppler_centroid_hz is None
    assert noted(found, "header-part-left-out") == {
        "cause": "its two statements of the Doppler centroid disagree",
        "miss_hz": 400,
        "threshold_hz": 150,
    }
