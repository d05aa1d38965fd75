"""Findings about the choice between the ground and a layer, and about TEC from squint."""

import pytest

from pipelines.layer.scenes import on_equator, slant_factor
from pipelines.paper.study import retrieve
from tests.findings.found import codes, found, shows_structure
from tests.workflows.layers import L_BAND, P_BAND, held, wave

ABOUT_FOCUS = "focus-", "layer-", "cannot-", "structure-", "centroid-"


@pytest.fixture(scope="module")
def wavy():
    return held(L_BAND, wave(L_BAND, 5, 20, 1.5), layer_height=300, doppler_centroid_hz=400)


@pytest.fixture(scope="module")
def quiet():
    return held(P_BAND, 20.0)


def thinned(scene):
    return scene.isel(azimuth=slice(None, None, 2))


def test_moving_structure_is_mapped_at_its_height(wavy):
    result = retrieve(wavy)
    assert codes(result, *ABOUT_FOCUS) == ["focus-layer-measured"]
    values = found(result, "focus-layer-measured")
    assert shows_structure(values)
    assert values["height_km"] == pytest.approx(300, abs=15)
    assert values["height_std_km"] < values["threshold_std_km"]
    assert codes(result, "map-") == ["map-smoothed-at-layer", "map-fitted"]


def test_a_wave_nearly_along_the_track_moves_too_little_to_show_its_height():
    result = retrieve(held(L_BAND, wave(L_BAND, 4, 80, 0.2)))
    values = found(result, "focus-layer-assumed")
    assert values["height_km"] > values["threshold_km"]
    assert values["height_std_km"] > values["threshold_std_km"]
    assert result.shell_height_km == values["shell_km"] == 350


def test_a_height_that_was_asked_for_is_held_against_the_one_measured(wavy):
    result = retrieve(wavy, focus="layer", shell_height=450)
    assert found(result, "focus-layer-as-asked")["shell_km"] == 450
    values = found(result, "layer-out-of-focus")
    assert values["shell_km"] - values["height_km"] > values["threshold_km"]


def test_structure_that_does_not_move_stays_on_the_ground():
    result = retrieve(held(L_BAND, wave(L_BAND, 5, 20, 1.5), layer_height=None))
    expected = ["focus-ground-structure-stays", "structure-fixed-to-ground"]
    assert codes(result, *ABOUT_FOCUS) == expected
    values = found(result, "focus-ground-structure-stays")
    assert shows_structure(values)
    assert values["height_km"] < values["threshold_km"]


def test_a_quiet_scene_stays_on_the_ground(quiet):
    result = retrieve(quiet)
    assert codes(result, *ABOUT_FOCUS) == ["focus-ground-nothing-moves"]
    assert not shows_structure(found(result, "focus-ground-nothing-moves"))


def test_asking_for_the_ground_costs_something_only_where_there_is_structure(wavy, quiet):
    assert codes(retrieve(quiet, focus="ground"), *ABOUT_FOCUS) == ["focus-ground-as-asked"]
    result = retrieve(wavy, focus="ground")
    values = found(result, "structure-blurred-as-asked")
    assert values["resolution_km"] == result.along_track_resolution_km


def test_an_obstacle_to_focus_is_a_warning_only_where_there_is_structure(wavy, quiet):
    for scene, code in ((quiet, "cannot-refocus"), (wavy, "structure-not-refocused")):
        result = retrieve(thinned(scene))
        assert codes(result, *ABOUT_FOCUS) == ["focus-ground-of-necessity", code]
        assert found(result, code)["obstacle"] == "its lines are not consecutive"


@pytest.mark.parametrize("stated", [False, True])
def test_a_centroid_that_is_missing_or_wrong_is_measured(wavy, stated):
    scene = wavy.assign_attrs(doppler_centroid_hz=0.0)
    if not stated:
        del scene.attrs["doppler_centroid_hz"]
    values = found(retrieve(scene), "centroid-measured")
    assert values["stated"] == stated
    assert values["centroid_hz"] == pytest.approx(400, abs=15)
    assert values["shift_hz"] > values["threshold_hz"]


def test_a_white_spectrum_shows_no_centroid():
    result = retrieve(held(L_BAND, 20.0, layer_height=None), focus="layer")
    assert codes(result, "centroid-") == ["centroid-assumed"]


def test_tec_from_squint_exposes_a_wrong_multiple(quiet):
    right = found(retrieve(quiet), "squint-tec-agrees")
    wrong = found(retrieve(quiet, predicted=200), "squint-tec-disagrees")
    assert right["sigmas"] < right["threshold_sigmas"] < wrong["sigmas"]
    assert wrong["stec_tecu"] == pytest.approx(20 * slant_factor(P_BAND), abs=3)


def test_on_the_magnetic_equator_only_squint_gives_tec():
    acquisition = on_equator(P_BAND)
    values = found(retrieve(held(acquisition, 40.0)), "squint-tec-alone")
    assert values["stec_tecu"] == pytest.approx(40 * slant_factor(acquisition), abs=3)
