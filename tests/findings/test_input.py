"""Findings about what frmap was given. Those of the readers are tested with each format."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import frmap
from frmap.results.summary import summarise
from pipelines.paper.study import retrieve
from tests.findings.found import codes, found
from tests.reference import CHANNELS, rotated_channels, rotated_scene

STORED = Path(__file__).parents[1] / "stored"


def test_a_rotation_put_into_a_real_scene_is_announced():
    injected = frmap.simulate(base=rotated_scene((100, 100), 0), rotation=7)
    assert codes(retrieve(injected, window=20), "rotation-") == ["rotation-injected"]
    simulated = frmap.simulate(100, 7, acquisition=None)
    assert codes(retrieve(simulated, window=20), "rotation-") == []


def test_covariances_without_a_number_of_looks_are_announced():
    channels = rotated_channels((100, 100), 5)
    vectors = np.stack([channels[name] for name in CHANNELS], axis=-1)
    matrices = vectors[..., :, None] * vectors[..., None, :].conj()
    scene = xr.Dataset({"covariance": (("azimuth", "range", "row", "column"), matrices)})
    assert "looks-unknown" in codes(retrieve(scene, window=20), "looks-")
    assert "looks-unknown" not in codes(retrieve(scene.assign_attrs(looks=1), window=20), "looks-")


@pytest.mark.parametrize(("oversampling", "pixels"), [(1, 1), ((2, 1.5), 3)])
def test_the_pixels_of_one_look_are_counted(oversampling, pixels):
    result = retrieve(frmap.simulate(256, oversampling=oversampling, acquisition=None))
    assert found(result, "looks-counted")["pixels_per_look"] == pytest.approx(pixels, rel=0.15)


def test_each_further_reading_of_the_pixels_gives_its_purpose():
    scene = frmap.simulate(256, dispersive=True).compute()
    assert codes(retrieve(scene), "scene-") == []
    again = found(retrieve(scene, ambiguity="dispersion"), "scene-read-again")
    assert "range band" in again["purpose"]


def test_the_sentences_of_an_earlier_release_keep_their_levels():
    result = frmap.open_result(STORED / "v1-0fbca4f" / "result")
    result = result.assign_attrs(warnings=["Take care.", "It was assumed."], note_count=1)
    assert [(each["code"], each["text"]) for each in summarise(result)["findings"]] == [
        ("uncoded-warning", "Take care."),
        ("uncoded-note", "It was assumed."),
    ]
