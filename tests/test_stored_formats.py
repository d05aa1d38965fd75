"""What earlier releases stored still opens. Each sample is a simulated scene of 25 TECU."""

from pathlib import Path

import numpy as np
import pytest

import frmap

VERSIONS = sorted((Path(__file__).parent / "stored").iterdir())


@pytest.mark.parametrize("name", ["scene.zarr", "scene.tif"])
@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_stored_scene_and_its_result_still_belong_together(folder, name):
    scene, stored = frmap.open_scene(folder / name), frmap.open_result(folder / "result")
    fresh = frmap.retrieve(scene, window=4, step=4)
    for variable in ("estimate", "latitude", "longitude"):
        np.testing.assert_allclose(fresh[variable], stored[variable], atol=1e-4, rtol=0)
    assert float(stored.vtec.mean()) == pytest.approx(25, abs=1)
    residual = frmap.estimate(frmap.correct(scene, stored), window=24, step=24)
    assert residual.estimate.values.item() == pytest.approx(0, abs=0.1)
