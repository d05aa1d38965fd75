"""Unwrapping, and the multiple of 90°."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from frmap.findings import Findings
from frmap.mapping.ambiguity import Hint, resolve, unwrap
from tests.mapping.grids import noisy_windows
from tests.reference import wrapped


@given(st.floats(-400, 400), st.floats(-250, 250), st.floats(-150, 150), st.booleans())
def test_a_wrapped_field_comes_back_whole(offset, down, across, gap):
    windows, _ = noisy_windows(lambda y, x: offset + down * y + across * x**2, (70, 50), std=1.0)
    if gap:
        windows.angle[30:40] = np.nan
    angle, torn = unwrap(replace(windows, angle=wrapped(windows.angle)))
    turns = (angle - windows.angle)[np.isfinite(windows.angle)] / 90
    np.testing.assert_allclose(turns, round(float(turns[0])), atol=1e-4)
    assert abs(np.nanmean(angle)) <= 45.001
    assert not torn


def test_a_cliff_is_announced():
    windows, _ = noisy_windows(lambda y, x: 42 * (y > 0.3) + 0 * x)
    assert unwrap(windows)[1]


@given(st.floats(-45, 45), st.integers(-8, 8), st.floats(-44, 44))
def test_the_nearest_multiple_is_taken(mean, multiple, miss):
    found = resolve(mean, Hint("given", mean + 90 * multiple + miss), findings := Findings())
    assert found.multiple == multiple
    if abs(abs(miss) - 35) > 0.01:
        assert bool(findings.texts("warning")) == (abs(miss) > 35)


@pytest.mark.parametrize("std", [10, 30, 80])
def test_confidence_is_the_posterior_probability(std):
    found = resolve(10, Hint("iri", 205, std), findings := Findings())
    likelihoods = norm.pdf(10 + 90 * np.arange(-20, 20), 205, std)
    assert found.confidence == pytest.approx(likelihoods.max() / likelihoods.sum())
    assert bool(findings.texts("warning")) == (found.confidence < 0.95)
