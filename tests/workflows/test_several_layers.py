"""Skies that are not one thin layer, and a correction that does no harm."""

import numpy as np
import pytest

import frmap
from frmap.results.summary import summarise
from pipelines.layer import several
from pipelines.layer.scenes import at_windows, interferogram
from pipelines.layer.several import coherence, covered
from pipelines.paper.study import retrieve, rms
from tests.findings.found import codes, found
from tests.workflows.layers import L_BAND, P_BAND, held, wave

SHAPE = (4096, 160)


def under(layers, seed=0):
    return several.under_layers(layers, seed, SHAPE, P_BAND, azimuth_bandwidth_hz=600.0)


@pytest.fixture(scope="module")
def two():
    scene, ground = under(several.E_AND_F)
    return scene, ground, retrieve(scene)


def test_two_layers_are_measured_and_mapped(two):
    scene, _, result = two
    assert sorted(result.layer_heights_km) == pytest.approx([110, 350], abs=20)
    assert summarise(result)["layer_heights_km"][0] == result.layer_height_km
    assert result.shell_height_km == max(result.layer_heights_km)
    evidence = found(result, "layer-second")
    assert evidence["gain"] > evidence["threshold_gain"]
    assert covered(scene, result) > 0.8
    assert covered(scene, result, "stec") > 0.85


def test_each_layer_is_removed_at_its_own_height_from_a_stored_result(two, tmp_path):
    scene, ground, result = two
    frmap.save_result(result, tmp_path / "result", report=False)
    assert coherence(scene, frmap.open_result(tmp_path / "result"), ground) > 0.75
    assert coherence(scene, retrieve(scene, focus="layer"), ground) < 0.6


def test_two_layers_are_mapped_alike_from_cells_that_are_wider_than_the_results(two, monkeypatch):
    scene, _, result = two
    monkeypatch.setattr("frmap.layer.scene_sublooks._MOST_BYTES", 2**18)
    assert rms(retrieve(scene).faraday.values - result.faraday.values) < 0.04


@pytest.fixture(scope="module")
def thin():
    return under(several.THIN)[0]


def test_one_thin_layer_is_one(thin):
    result = retrieve(thin)
    assert result.layer_heights_km == [pytest.approx(350, abs=10)]
    assert "faraday_second_layer" not in result
    assert not codes(result, "layer-", "tec-above")


def test_a_thick_layer_is_named_and_widens_the_error():
    scene, _ = under(several.THICK)
    result = retrieve(scene)
    assert result.layer_heights_km == [pytest.approx(350, abs=30)]
    assert found(result, "layer-thick")["unexplained_deg"] > 0.01
    assert covered(scene, result) > 0.8


def test_a_quiet_f_layer_is_not_converted_at_the_e_layers_height():
    scene, _ = under(several.E_UNDER_QUIET_F)
    result = retrieve(scene)
    assert found(result, "tec-above-layer")["height_km"] == 350
    assert rms(result.stec.values - at_windows(scene.stec_true, result)) < 0.5


def test_structure_on_the_ground_is_kept_out_of_a_layers_map(thin):
    scene = thin
    turn = np.radians(0.6) * np.sin(np.arange(SHAPE[0], dtype="f4") / 70)[:, None].astype("f4")
    u, v = scene.hh + scene.vv, scene.hv - scene.vh
    du, dv = -v * turn / 2, u * turn / 2
    scene = scene.assign(hh=scene.hh + du, vv=scene.vv + du, hv=scene.hv + dv, vh=scene.vh - dv)
    result = retrieve(scene)
    assert codes(result, "layer-") == ["layer-over-ground"]
    assert result.layer_heights_km == [pytest.approx(350, abs=15)]
    error = result.faraday.values - at_windows(scene.faraday_true, result)
    # The wave on the ground has an amplitude of 0.3°.
    assert abs(2 * np.mean(error * np.sin(result.azimuth.values / 70)[:, None])) < 0.03
    assert covered(scene, result) > 0.85


def test_structure_that_does_not_move_is_neither_removed_nor_in_the_phase_screen():
    field = wave(L_BAND, 3, 30, 1.0)
    scene = held(L_BAND, field, layer_height=None).assign_attrs(doppler_centroid_hz=0.0)
    result = retrieve(scene)
    assert result.structure == "ground"
    with_phase, without = (frmap.correct(scene, result, phase=each) for each in (True, False))
    assert abs(interferogram(with_phase, without, (64, 1))).mean() > 0.95
    left = 2 * result.phase_advance.values - result.phase_screen.values
    assert rms(left) > 5
    assert float(result.phase_screen_relative_std.mean()) == pytest.approx(rms(left), rel=0.2)
    assert with_phase.phase_error_left_rad == pytest.approx(rms(left), rel=0.3)


def test_a_centroid_that_varies_with_range_is_measured():
    scene = held(L_BAND, wave(L_BAND, 5, 0, 1.5), doppler_centroid_hz=0.0)
    hertz = np.linspace(-150, 150, scene.sizes["range"])
    seconds = np.arange(scene.sizes["azimuth"])[:, None] * scene.line_interval_s
    # Moving the spectrum of each column leaves the beam's centre on the same part of the layer.
    carrier = np.exp(2j * np.pi * hertz * seconds).astype("c8")
    moved = scene.assign({name: scene[name] * carrier for name in ("hh", "hv", "vh", "vv")})
    result = retrieve(moved)
    assert found(result, "centroid-varies")["change_hz"] == pytest.approx(300, rel=0.1)
    assert rms(result.faraday.values - retrieve(scene).faraday.values) < 0.03
    left = frmap.estimate(frmap.correct(moved, result), window=128).estimate
    assert rms(left.values) < 0.1
