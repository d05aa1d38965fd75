"""The two surfaces against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from frmap.mapping.basis import splines
from frmap.mapping.quadratic import fit_quadratic
from frmap.mapping.smooth import Smoother
from frmap.mapping.windows import pooled
from tests.mapping.grids import bowl, noisy_windows, ripple


def random_weights(shape, seed):
    rng = np.random.default_rng(seed)
    return rng.uniform(50, 400, shape) * (rng.random(shape) > 0.2)


def monomials(windows, averaged):
    """Equation (35) at each window's centre, or averaged over the window."""
    powers = []
    for first, last in windows.extents:
        centre, spread = (first + last) / 200, averaged * ((last - first) / 100) ** 2 / 12
        powers.append([centre**0, centre, centre**2 + spread])
    pairs = ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1))
    return np.transpose([np.outer(powers[0][i], powers[1][j]).ravel() for i, j in pairs])


@given(st.integers(9, 30), st.integers(9, 30), st.integers(1, 2), st.integers(0, 99))
def test_quadratic_is_weighted_least_squares(rows, columns, overlap, seed):
    windows, _ = noisy_windows(ripple, (rows, columns), overlap=overlap, seed=seed)
    weights = random_weights((rows, columns), seed)
    fit = fit_quadratic(windows, windows.angle, weights)

    root, at_centres = np.sqrt(weights).ravel(), monomials(windows, averaged=False)
    design = monomials(windows, averaged=True) * root[:, None]
    coefficients = np.linalg.lstsq(design, windows.angle.ravel() * root)[0]
    variance = np.sum(at_centres @ np.linalg.inv(design.T @ design) * at_centres, axis=1)
    np.testing.assert_allclose(fit.values.ravel(), at_centres @ coefficients, atol=1e-5)
    np.testing.assert_allclose(fit.variance.ravel(), variance, rtol=1e-6)


@pytest.mark.parametrize(
    ("shape", "kind"),
    [((1, 1), "constant"), ((2, 3), "plane"), ((30, 1), "partial quadratic")],
)
def test_order_falls_with_the_data(shape, kind):
    windows, _ = noisy_windows(bowl, shape)
    assert fit_quadratic(windows, windows.angle, windows.weights()).kind == kind


def test_splines_match_scipy():
    first = np.arange(0.0, 200, 10)
    basis = splines(np.array([first, first + 20]), 9)
    knots = np.arange(-3, 10) / 6
    expected = BSpline.design_matrix((first + 10) / 210, knots, 3).toarray()
    np.testing.assert_allclose(basis.at_centres, expected, atol=1e-12)
    fine = (first[:, None] + np.linspace(0.05, 19.95, 200)) / 210
    averages = BSpline.design_matrix(fine.ravel(), knots, 3).toarray().reshape(20, 200, 9).mean(1)
    np.testing.assert_allclose(basis.averaged, averages, atol=1e-4)


@pytest.mark.parametrize(("shape", "overlap"), [((16, 11), 1), ((18, 30), 2)])
def test_smoother_is_the_penalised_solution_at_the_likeliest_smoothness(shape, overlap):
    windows, _ = noisy_windows(ripple, shape, overlap=overlap)
    values, weights = windows.angle - 5.0, random_weights(shape, 1)
    smoother = Smoother(windows)
    fit = smoother.fit(values, weights)

    down, across = smoother.down.basis, smoother.across.basis
    design = np.kron(down.averaged, across.averaged)
    at_centres = np.kron(down.at_centres, across.at_centres)
    normal = design.T @ (weights.reshape(-1, 1) * design)
    projections = design.T @ (weights * values).ravel()
    one, two = (np.eye(basis.averaged.shape[1]) for basis in (down, across))

    def penalty(smoothness):
        parts = np.kron(np.diff(one, 3, axis=0), two), np.kron(one, np.diff(two, 3, axis=0))
        sizes = np.exp(smoothness) * normal.diagonal().mean()
        return sum(size * part.T @ part for size, part in zip(sizes, parts, strict=True))

    def deviance(smoothness):
        system = normal + penalty(smoothness)
        prior = np.log(np.linalg.eigvalsh(penalty(smoothness))[9:]).sum()
        explained = projections @ np.linalg.solve(system, projections)
        return np.linalg.slogdet(system)[1] - prior - explained

    covariance = np.linalg.inv(normal + penalty(smoother.smoothness))
    variance = np.sum(at_centres @ covariance * at_centres, axis=1)
    np.testing.assert_allclose(fit.values.ravel(), at_centres @ covariance @ projections, atol=1e-5)
    np.testing.assert_allclose(fit.variance.ravel(), variance, rtol=1e-4)
    others = [deviance(smoother.smoothness + move) for move in (*np.eye(2) * 2, *np.eye(2) * -2)]
    assert deviance(smoother.smoothness) < min(others) + 2


@given(st.integers(1, 12), st.integers(1, 12), st.integers(1, 15), st.integers(1, 15))
def test_pooling_sums_blocks(rows, columns, down, across):
    values = np.random.default_rng(0).random((2, rows, columns))
    expected = np.add.reduceat(values, np.arange(0, rows, down), axis=1)
    expected = np.add.reduceat(expected, np.arange(0, columns, across), axis=2)
    np.testing.assert_allclose(pooled(values, (down, across)), expected)
