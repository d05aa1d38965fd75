"""Polynomials on a grid, against least squares with a plain design matrix."""

from itertools import product

import numpy as np
import pytest

from frmap.mapping.polynomial import QUADRATIC, Polynomial, detrended


def grid(shape, seed):
    """Uneven positions far from zero, random values, and weights of which a fifth are zero."""
    rng = np.random.default_rng(seed)
    axes = [1e4 + 50 * np.cumsum(rng.uniform(0.5, 2, size)) for size in shape]
    weights = rng.uniform(0.1, 10, shape) * (rng.random(shape) > 0.2)
    return axes, rng.standard_normal(shape), weights


def plain_fit(axes, powers, values, weights):
    points = np.meshgrid(*((at - at.mean()) / (at.std() or 1) for at in axes), indexing="ij")
    points = np.reshape(points, (len(axes), -1)).T
    design = np.transpose([np.prod(points**each, axis=1) for each in np.array(powers)])
    roots = np.sqrt(weights.ravel())
    solution = np.linalg.lstsq(roots[:, None] * design, roots * values.ravel())[0]
    return (design @ solution).reshape(values.shape)


@pytest.mark.parametrize("shape", [(30,), (12, 9), (7, 6, 8)], ids=str)
def test_the_fit_is_that_of_weighted_least_squares(shape):
    for degree in range(5):
        axes, values, weights = grid(shape, seed=degree)
        powers = [p for p in product(range(5), repeat=len(shape)) if sum(p) <= degree]
        found = Polynomial.over(axes, degree).fitted(values, weights)
        np.testing.assert_allclose(found, plain_fit(axes, powers, values, weights), atol=1e-8)


def test_only_the_terms_that_are_given_are_fitted():
    axes, values, weights = grid((12, 9), seed=0)
    for count in range(1, len(QUADRATIC) + 1):
        powers = QUADRATIC[:count]
        found = Polynomial.over(axes, powers).fitted(values, weights)
        np.testing.assert_allclose(found, plain_fit(axes, powers, values, weights), atol=1e-9)


def test_leading_axes_hold_separate_fits():
    axes, _, weights = grid((8, 7), seed=1)
    stack = np.random.default_rng(2).standard_normal((2, 3, 8, 7))
    expected = [[plain_fit(axes, QUADRATIC, each, weights) for each in row] for row in stack]
    np.testing.assert_allclose(Polynomial.over(axes, 2).fitted(stack, weights), expected, atol=1e-9)


@pytest.mark.parametrize("shape", [(1, 9), (9, 1), (2, 9), (1, 1)], ids=str)
def test_a_grid_too_small_for_every_term_is_still_fitted(shape):
    axes, values, _ = grid(shape, seed=3)
    weights = np.ones(shape)
    found = Polynomial.over(axes, 2).fitted(values, weights)
    np.testing.assert_allclose(found, plain_fit(axes, QUADRATIC, values, weights), atol=1e-9)


def test_the_orthonormal_terms_are_those_of_gram_and_schmidt():
    axes, _, weights = grid((12, 9), seed=4)
    polynomial = Polynomial.over(axes, QUADRATIC)
    terms = polynomial.values(polynomial.orthonormal(weights).T)
    products = np.einsum("aij,bij,ij->ab", terms, terms, weights / weights.sum())
    np.testing.assert_allclose(products, np.eye(6), atol=1e-9)
    for count, term in enumerate(terms, start=1):
        within = plain_fit(axes, QUADRATIC[:count], term, weights)
        np.testing.assert_allclose(within, term, atol=1e-9)


def test_detrending_ignores_unknown_cells_and_keeps_single_precision():
    _, values, weights = grid((20, 15), seed=5)
    y, x = np.indices(values.shape)
    known = weights > 0
    expected = values - plain_fit([y[:, 0], x[0]], QUADRATIC, values, known)
    trend = 30 + 0.5 * y - 0.02 * x * y + 0.03 * x**2
    found = detrended(np.where(known, values + trend, np.nan).astype(np.float32), known)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, np.where(known, expected, np.nan), atol=1e-4)
