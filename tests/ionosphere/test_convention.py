"""A sensor's sign convention as a prior, and the field as the witness."""

from dataclasses import replace

import numpy as np
import pytest

import frmap
from pipelines.layer.scenes import L_BAND, P_BAND
from pipelines.paper.study import retrieve
from tests.findings.found import codes

SHAPE = (300, 200)


def scene_of(mission, mirrored, acquisition=L_BAND, vtec=20):
    scene = frmap.simulate(SHAPE, vtec=vtec, acquisition=acquisition).compute()
    scene = scene.assign_attrs(mission=mission)
    return scene.assign(hv=scene.vh, vh=scene.hv) if mirrored else scene


@pytest.mark.parametrize("latitude", [62, -45])
@pytest.mark.parametrize(
    ("mission", "mirrored", "expected"),
    [
        ("NISAR", True, ["sign-mirrored-as-expected"]),
        ("NISAR", False, ["sign-not-mirrored"]),
        ("SAOCOM-1A", True, ["sign-mirrored"]),
        ("SAOCOM-1A", False, []),
    ],
)
def test_the_field_settles_a_convention_that_is_not_established(
    mission, mirrored, expected, latitude
):
    scene = scene_of(mission, mirrored, replace(L_BAND, latitude=latitude))
    result = retrieve(scene)
    assert codes(result, "sign-") == expected
    assert result.sign_convention == (-1 if mirrored else 1)
    assert float(result.vtec.mean()) == pytest.approx(20, abs=0.2)
    np.testing.assert_allclose(result.stec * result.deg_per_tecu, result.faraday, rtol=1e-4)
    assert ("nisar-bias-reported" in codes(result, "nisar")) == (mission == "NISAR")
    left = frmap.estimate(frmap.correct(scene, result), window=SHAPE).estimate
    assert abs(left).max() < 0.05


def test_alos_keeps_its_convention_in_any_layout():
    result = retrieve(scene_of("ALOS", True).assign_attrs(product_format="NISAR RSLC"))
    assert result.sign_convention == 1
    assert codes(result, "no-tec") == ["no-tec-sign"]


def test_a_multiple_of_90_degrees_does_not_pass_for_a_mirror_at_p_band():
    scene = scene_of("BIOMASS", False, P_BAND)
    truth = float(scene.faraday_true.mean())
    assert 45 < truth < 90  # So the pixels show a negative angle.
    result = retrieve(scene)
    assert result.sign_convention == 1
    assert float(result.faraday.mean()) == pytest.approx(truth, abs=0.1)
