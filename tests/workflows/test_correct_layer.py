"""Removing the phase screen and the delay, against scenes that no ionosphere has touched."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import frmap
from frmap.cli import main
from frmap.scene.dataset import source_of
from frmap.scene.metadata import Metadata
from pipelines.layer import correction
from pipelines.layer.scenes import interferogram, on_equator, uniform_ground
from pipelines.paper.study import retrieve
from tests.products import nisar
from tests.reference import CHANNELS
from tests.workflows.layers import L_BAND, P_BAND, SHAPE, held, wave

SMALL = {"shape": SHAPE, "azimuth_bandwidth_hz": 600.0}


@pytest.fixture(scope="module")
def ground():
    return uniform_ground(P_BAND, 0, **SMALL)


@pytest.fixture(scope="module")
def scene(ground):
    return held(P_BAND, frmap.PowerLawScreen(rms=0.08), base=ground)


@pytest.fixture(scope="module")
def result(scene):
    return retrieve(scene)


@pytest.fixture(scope="module")
def whole(scene, result):
    return frmap.correct(scene, result, phase=True, delay=True).compute()


def assert_same(found, expected):
    for name in CHANNELS:
        np.testing.assert_allclose(found[name], expected[name], atol=1e-4)


def test_removing_the_screen_restores_the_coherence(ground, scene, result):
    plain, rephased = (frmap.correct(scene, result, phase=phase) for phase in (False, True))
    assert abs(interferogram(plain, ground)).mean() < 0.4
    assert abs(interferogram(rephased, ground)).mean() > 0.8
    assert "mean phase was not removed" in rephased.correction
    assert rephased.phase_error_left_rad < 0.2 * rephased.removed_phase_rms_rad


def test_the_rotation_is_removed_at_the_layer(scene, result):
    left = (
        retrieve(frmap.correct(scene, angle), focus="layer").estimate[5:-5].std()
        for angle in (result, result.faraday)
    )
    assert next(left) < 0.5 * next(left)


@pytest.mark.parametrize(
    ("acquisition", "vtec", "snr_db"),
    [
        (L_BAND, 20.0, 18),
        (L_BAND, frmap.PowerLawScreen(rms=0.02), 5),
        (replace(on_equator(L_BAND), latitude=15.0), 30.0, 18),
    ],
)
def test_where_little_can_be_seen_no_harm_is_done(acquisition, vtec, snr_db):
    found = correction.coherences(acquisition, vtec, 800, snr_db=snr_db, shape=SHAPE)
    assert found["loss"] < 0.02


def test_a_shifted_and_delayed_target_returns():
    found = correction.point_target(P_BAND, **SMALL)
    assert abs(found["lines_before"]) == pytest.approx(3, abs=0.2)
    assert found["samples_before"] == pytest.approx(40 / P_BAND.range_spacing, abs=0.1)
    assert (found["lines"], found["samples"]) == pytest.approx((0, 0), abs=0.2)
    assert (found["length"], found["width"]) == pytest.approx((1, 1), abs=0.1)


def test_the_difference_of_two_screens_flattens_the_interferogram():
    skies = wave(P_BAND, 30, 80, 0.12), wave(P_BAND, 50, 100, 0.15)
    found = correction.two_dates(P_BAND, skies, 0, **SMALL)
    assert found["cut"] > 5
    assert found["covered"] > 0.85


def test_invalid_pixels_stay_invalid_and_do_not_spread(scene, result, whole):
    holed = scene.copy(deep=True)
    holed.hv[700:704, 40:90] = np.nan
    for name in CHANNELS:
        holed[name][2000:2003] = 0
    found = frmap.correct(holed, result, phase=True, delay=True).compute()
    for name in CHANNELS:
        np.testing.assert_array_equal(found[name].isnull(), holed[name].isnull())
        np.testing.assert_array_equal(found[name] == 0, holed[name] == 0)
    far = {"azimuth": slice(1100, 1600)}
    assert abs(interferogram(found.isel(far), whole.isel(far))).min() > 0.99


@pytest.mark.parametrize("storage", ["chunks", "mapped", "compressed"])
def test_chunks_and_storage_change_nothing(scene, result, whole, storage, tmp_path):
    if storage == "chunks":
        scene = scene.chunk(azimuth=333, range=100)
    else:
        frmap.save_scene(scene, tmp_path / "a.zarr", compress=storage == "compressed")
        scene = frmap.open_scene(tmp_path / "a.zarr")
    assert_same(frmap.correct(scene, result, phase=True, delay=True).compute(), whole)


@pytest.mark.parametrize("format", ["zarr", "geotiff", "polsarpro"])
def test_the_command_records_what_it_removed(scene, result, whole, format, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frmap.save_scene(scene[list(CHANNELS)], "a.zarr")
    frmap.save_result(result, "map", report=False)
    output = "b.tif" if format == "geotiff" else "b"
    flags = f"--from map --phase --delay --format {format} -o {output}"
    assert main(["correct", "a.zarr", *flags.split()]) == 0
    written = frmap.open_scene(output)
    assert_same(written, whole)
    assert all(written.attrs[f"{name}_corrected"] for name in ("faraday", "phase", "delay"))


@pytest.mark.parametrize("focus", ["ground", "layer"])
def test_a_task_is_sent_only_its_part_of_the_map(focus, tmp_path, monkeypatch):
    """Or else the memory of a cluster would grow with the square of the lines."""
    monkeypatch.setattr("frmap.layer.correction._STRIP_PIXELS", 2**16)
    screen = frmap.PowerLawScreen(rms=0.08)
    frmap.save_scene(held(P_BAND, screen, shape=(48000, 64)), tmp_path / "long.zarr")
    long = frmap.open_scene(tmp_path / "long.zarr")
    found = retrieve(long, window=(16, 8), focus=focus)
    corrected = frmap.correct(long, found, phase=focus == "layer", delay=focus == "layer")
    source = source_of(corrected.isel(azimuth=slice(100, None)))
    for rows in (slice(0, 50), slice(20000, 20300), slice(47800, 47900)):
        part = source.for_lines(rows)
        assert len(pickle.dumps(part)) < len(pickle.dumps(source)) / 2
        np.testing.assert_allclose(
            *(each.read(rows, slice(0, 64)) for each in (part, source)), atol=1e-4
        )


def test_nothing_is_removed_twice(result, whole):
    with pytest.raises(frmap.FrmapError, match="before a correction"):
        frmap.correct(whole, result, phase=True)
    with pytest.warns(frmap.FrmapWarning, match="not removed again") as raised:
        again = frmap.correct(whole, retrieve(whole), phase=True, delay=True)
    assert len(raised) == 2
    assert abs(interferogram(again, whole)).min() > 0.99


def test_an_angle_alone_is_not_enough(scene):
    with pytest.raises(frmap.FrmapError, match="result of a retrieval"):
        frmap.correct(scene, 3.0, phase=True)


def test_a_corrected_rslc_says_what_was_removed(tmp_path):
    scene = held(L_BAND, frmap.PowerLawScreen(rms=0.5))
    pixels = {name: scene[name].values for name in CHANNELS}
    opened = frmap.open_scene(nisar.write(tmp_path, pixels, Metadata.from_attrs(scene.attrs)))
    assert not opened.attrs.get("phase_corrected")
    corrected = frmap.correct(opened, retrieve(opened), phase=True, delay=True)
    frmap.save_scene(corrected, tmp_path / "corrected.h5")
    written = frmap.open_scene(tmp_path / "corrected.h5")
    assert abs(interferogram(written, corrected)).mean() > 0.99
    assert all(written.attrs[f"{name}_corrected"] for name in ("faraday", "phase", "delay"))


def test_what_an_agency_removed_is_not_removed_again(scene):
    marked = scene.assign_attrs(delay_corrected=True)
    with pytest.warns(frmap.FrmapWarning, match="range delay had been removed before"):
        corrected = frmap.correct(marked, retrieve(marked), phase=True, delay=True)
    assert corrected.phase_corrected
    assert "removed_delay_m" not in corrected.attrs
