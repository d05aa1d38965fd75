"""The height and the slope with squint, from looks at a layer that is known exactly."""

import math

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.linalg import toeplitz

from frmap.layer.height import fit_layers, scan_heights
from frmap.layer.likelihood import LookModel
from frmap.layer.looks import LOOK_LINES, Looks
from frmap.layer.squint_slope import SquintSlope, squint_slope
from tests.mapping.grids import rms

HIGHEST_KM, STD = 800.0, 0.1
LINES, SAMPLES = LOOK_LINES * np.arange(96.0), 48 * np.arange(6.0)
OFFSETS = np.tile(np.linspace(-0.4, 0.4, 14), (len(SAMPLES), 1))


def sweep(height_km):
    """The lines between two rays whose frequencies are one cycle a line apart, for each column."""
    return height_km * (8 + SAMPLES / 300)


def measure_parallax(*arguments):
    layers = fit_layers(*arguments)
    assert (layers.second, layers.unexplained_deg) == (None, 0)
    return layers.first


def irregularities(seed, size=0.5):
    """A sum of waves from 1000 to 4000 lines long, whose RMS is `size` degrees."""
    lengths, tilts, phases = (
        np.random.default_rng([seed, 1])
        .uniform((1000, -0.005, 0), (4000, 0.005, 2 * np.pi), (8, 3))
        .T
    )

    def field(line, sample):
        turns = 2 * np.pi * line[..., None] / lengths + tilts * sample[..., None] + phases
        return 10 + size / 2 * np.sin(turns).sum(axis=-1)

    return field


def quadratic(line, sample):
    return 10 + 2e-4 * line + 1e-8 * line**2 + 1e-3 * sample


def looks_at(field, height_km, squint=0.0, seed=0, std=STD):
    """Each look sees the field where its own ray crosses the layer, and turns it by its squint.

    `squint` is in degrees for one cycle a line, and may be a function of the place on the layer.
    """
    offsets, samples = OFFSETS[..., None], SAMPLES[:, None, None]
    crossing = LINES - offsets * sweep(height_km)[:, None, None]
    slope = squint(crossing, samples) if callable(squint) else squint
    noise = std * np.random.default_rng(seed).standard_normal(crossing.shape)
    angle = (field(crossing, samples) + slope * offsets + noise).astype(np.float32)
    return Looks(angle, np.full(angle.shape, STD**-2, np.float32), OFFSETS, LINES, SAMPLES)


@pytest.mark.parametrize("height_km", [0, 110, 290, 460, 700])
def test_the_scan_finds_structure_at_the_nearest_step(height_km):
    looks = looks_at(irregularities(height_km), height_km, squint=1.5)
    structure, sharpest_km = scan_heights(looks, sweep, HIGHEST_KM)
    assert structure.is_real
    assert abs(sharpest_km - height_km) <= 25


def test_the_scan_takes_neither_a_quadratic_nor_squint_for_structure():
    for seed in range(12):
        looks = looks_at(quadratic, 60 * seed, squint=2.0, seed=seed)
        assert not scan_heights(looks, sweep, HIGHEST_KM)[0].is_real


def test_the_scan_finds_structure_that_no_single_look_shows():
    looks = looks_at(irregularities(0, size=0.4 * STD), 300)
    structure, sharpest_km = scan_heights(looks, sweep, HIGHEST_KM)
    assert structure.is_real
    assert abs(sharpest_km - 300) <= 50


@pytest.mark.parametrize("squint", [0, -3])
@pytest.mark.parametrize(("height_km", "start_km"), [(0, 0), (120, 100), (325, 350), (610, 550)])
def test_the_likelihood_refines_the_height_whatever_the_squint(height_km, start_km, squint):
    looks = looks_at(irregularities(height_km), height_km, squint)
    parallax = measure_parallax(looks, sweep, start_km, HIGHEST_KM)
    assert parallax.height_km == pytest.approx(height_km, abs=2)
    assert parallax.std_km < 2


def test_the_stated_error_of_the_height_is_about_its_scatter():
    found = [
        measure_parallax(
            looks_at(irregularities(seed, STD), 320, seed=seed), sweep, 300, HIGHEST_KM
        )
        for seed in range(24)
    ]
    assert all(each.std_km < 10 for each in found)
    assert 0.5 < rms([(each.height_km - 320) / each.std_km for each in found]) < 1.5


@pytest.mark.parametrize(
    "field",
    [lambda line, sample: 10 + np.sin(sample / 40), lambda line, sample: 10 + 3e-4 * line],
    ids=["crests along the track", "a ramp, which acts as squint does"],
)
def test_a_field_without_parallax_gives_no_height(field):
    for seed in range(4):
        parallax = measure_parallax(looks_at(field, 300, seed=seed), sweep, 300, HIGHEST_KM)
        assert not parallax.moves


@pytest.mark.parametrize("heights", [(350, 110), (110, 400), (300, 0)])
def test_two_heights_are_found_with_the_strongest_first(heights):
    strong = looks_at(irregularities(1), heights[0], squint=1.0)
    weak = looks_at(irregularities(2, 0.25), heights[1], std=1e-6)
    layers = fit_layers(strong.less(10 - weak.angle), sweep, 200, HIGHEST_KM)
    assert (layers.first.height_km, layers.second.height_km) == pytest.approx(heights, abs=10)


def test_the_likelihood_is_that_of_a_dense_gaussian_model():
    looks = looks_at(irregularities(0), 300)
    angle, weights = (each[:1, ::3, :20].astype(float) for each in (looks.angle, looks.weights))
    offsets, rows_per_km, reach = OFFSETS[:1, ::3], 0.05, 9
    cubic = np.array([[0, 0, rows_per_km, 0]])
    model = LookModel(angle, weights, offsets, cubic, reach, SAMPLES[:1])
    f, row = (each.ravel() for each in np.meshgrid(offsets, np.arange(20), indexing="ij"))
    along, y = row / 9.5 - 1, angle.ravel()
    terms = np.column_stack([1 + 0 * f, f, f**2, along])

    def cost(covariance):
        inverse = np.linalg.inv(covariance)
        normal = terms.T @ inverse @ terms
        left = y - terms @ np.linalg.solve(normal, terms.T @ inverse @ y)
        determinants = sum(np.linalg.slogdet(each)[1] for each in (covariance, normal))
        return len(y) * np.log(left @ inverse @ left) + determinants

    nodes = 20 + 2 * reach + 2
    filter_ = toeplitz(np.pad([1, -1.8, 0.81], (0, nodes - 3)), np.zeros(nodes))
    filter_[:2] *= 0.05
    spline, noise = BSpline.basis_element([-1.5, -0.5, 0.5, 1.5], False), STD**2 * np.eye(len(y))
    covariance = noise
    for height, level in ((280, -4), (90, -6)):
        places = row - f * rows_per_km * height + reach + 1
        seen = np.nan_to_num(spline(places[:, None] - np.arange(nodes))) @ np.linalg.inv(filter_)
        covariance = covariance + np.exp(level) * seen @ seen.T
    gain = model.explain([280, 90], [-4, -6]).gain
    assert gain == pytest.approx(cost(noise) - cost(covariance), rel=1e-4)


def test_the_slope_with_squint_is_recovered_as_a_plane():
    def squint(line, sample):
        return 1.5 + 4e-5 * line - 2e-3 * sample

    slope = squint_slope(looks_at(irregularities(0), 300, squint), sweep, 300)
    assert slope.middle == pytest.approx((LINES.mean(), SAMPLES.mean()))
    assert slope.mean == pytest.approx(squint(*slope.middle), abs=0.02)
    at_line_0, per_line = slope.across(SAMPLES)
    np.testing.assert_allclose(at_line_0, squint(0, SAMPLES), atol=0.05)
    assert per_line == pytest.approx(4e-5, rel=0.15)


@pytest.mark.parametrize("std", [STD, 3 * STD])
def test_the_slopes_error_is_that_of_a_straight_line_through_the_true_scatter(std):
    slope = squint_slope(looks_at(quadratic, 0, squint=1, std=std), sweep, 0)
    plain = std / math.sqrt(len(LINES) * np.sum(OFFSETS**2))
    assert slope.std == pytest.approx(plain, rel=0.3)


def test_a_wrong_height_turns_a_gradient_along_the_track_into_slope():
    gradient = 3e-4
    looks = looks_at(lambda line, sample: 10 + gradient * line, 300, squint=1)
    per_km = gradient * sweep(1).mean()
    slope = squint_slope(looks, sweep, 340)
    assert slope.mean == pytest.approx(1 + 40 * per_km, abs=0.02)
    assert slope.per_km == pytest.approx(per_km, rel=0.1)


def test_the_planes_variance_follows_from_its_covariance():
    root = np.random.default_rng(0).standard_normal((3, 3))
    slope = SquintSlope(np.zeros(3), root @ root.T, middle=(4.0, 7.0))
    lines, samples = np.array([0.0, 4, 9]), np.array([7.0, 12])
    plain = [[np.sum(([1, y - 4, x - 7] @ root) ** 2) for x in samples] for y in lines]
    np.testing.assert_allclose(slope.variance(lines, samples), plain)
