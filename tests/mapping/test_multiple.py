"""The multiple of 90°, from a hint or from a model and the pixels' own witnesses."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import frmap
from frmap.findings import Findings
from frmap.mapping.multiple import Hint, choose_sign, settle_by_hint, settle_by_witnesses
from frmap.mapping.witnesses import ModelPrior, Witness
from pipelines.layer import several
from pipelines.layer.scenes import P_BAND
from pipelines.paper.study import retrieve
from tests.findings.found import codes
from tests.reference import wrapped

#: IRI expects 6 TECU, where one turns the wave by 3°.
IRI = ModelPrior("IRI", 18, 7, 3.0)
RARELY = 0.002


def resolve(mean, hint, findings):
    return settle_by_hint(mean, hint).report(mean, 1, False, findings)


@given(st.floats(-45, 45), st.integers(-8, 8), st.floats(-44, 44))
def test_the_nearest_multiple_is_taken(mean, multiple, miss):
    found = resolve(mean, Hint("given", mean + 90 * multiple + miss), findings := Findings())
    assert found.multiple == multiple
    if abs(abs(miss) - 35) > 0.01:
        assert bool(findings.texts("warning")) == (abs(miss) > 35)


@pytest.mark.parametrize("std", [10, 30, 80])
def test_confidence_is_the_posterior_probability(std):
    found = resolve(10, Hint("dispersion", 205, std), findings := Findings())
    likelihoods = norm.pdf(10 + 90 * np.arange(-20, 20), 205, std)
    assert found.confidence == pytest.approx(likelihoods.max() / likelihoods.sum())
    assert bool(findings.texts("warning")) == (found.confidence < 0.95)


@given(st.floats(-45, -8), st.sampled_from([1, -1]))
def test_tec_is_not_negative(mean, sign):
    model = ModelPrior("IRI", sign * 18, 7, sign * 3.0)
    assert settle_by_witnesses(sign * mean, model, RARELY, ()).angle == sign * (mean + 90)


@given(st.floats(5, 70))
def test_a_monthly_median_alone_is_never_sure_at_p_band(tecu):
    assert settle_by_witnesses(float(wrapped(3 * tecu)), IRI, RARELY, ()).confidence < 0.95


@given(st.floats(1, 100))
def test_at_l_band_it_is_sure_however_far_off(tecu):
    settled = settle_by_witnesses(0.35 * tecu, ModelPrior("IRI", 2.1, 0.8, 0.35), RARELY, ())
    assert (settled.angle, settled.confidence > 0.95) == (0.35 * tecu, True)


def test_with_a_noisy_witness_the_confidence_is_about_the_share_that_is_right():
    rng = np.random.default_rng(0)
    truths = 3 * rng.uniform(2, 70, 600)
    settled = [
        settle_by_witnesses(wrapped(angle), IRI, RARELY, [Witness("squint", seen, 30)])
        for angle, seen in zip(truths, rng.normal(truths, 30), strict=True)
    ]
    right = abs(truths - [each.angle for each in settled]) < 1
    assert right.mean() == pytest.approx(np.mean([each.confidence for each in settled]), abs=0.06)


@pytest.mark.parametrize(
    ("hint", "field_sign", "expected"),
    [
        (None, 0, ("sign-unknown", 1)),
        (None, -1, ("sign-from-field", -1)),
        (Hint("given", -35), 0, ("sign-from-prediction", -1)),
    ],
)
def test_what_settled_the_sign_is_named(hint, field_sign, expected):
    factor, _ = choose_sign(40, hint, field_sign, findings := Findings())
    assert (*codes(findings, "sign-"), factor) == expected


def test_after_a_large_phase_error_both_signs_may_agree_with_the_field():
    settled = settle_by_witnesses(40, ModelPrior("IRI", 44, 10, 3.0), 0.5, ())
    settled.report(40, 1, True, findings := Findings())
    assert codes(findings, "sign-") == ["sign-in-doubt"]
    assert "40.0° and 50.0°" in findings.texts("warning")[0]


def test_squint_settles_it_whatever_iri_expects():
    for row in several.multiples(2):
        assert not row["wrong"]
        assert row["confidence"] > 0.95


@pytest.mark.parametrize("vtec", [12, 48])
def test_dispersion_settles_it_where_there_is_no_squint(vtec):
    scene = frmap.simulate((600, 512), vtec=vtec, acquisition=P_BAND, dispersive=True)
    result = retrieve(scene.assign_attrs(range_bandwidth_hz=7e6))
    assert float(result.vtec.mean()) == pytest.approx(vtec, abs=0.5)
    assert (result.ambiguity_source, codes(result, "multiple-in")) == ("dispersion", [])
