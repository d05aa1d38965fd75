import tracemalloc

import dask
import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pyproj import Geod

import frmap
from frmap import plot
from frmap.errors import SceneError, SettingsError
from frmap.pixels.source import Source, Tiling
from frmap.plot.display_grid import MOST_CELLS, limits
from frmap.scene.dataset import make_scene
from frmap.scene.metadata import Metadata

DIMS = ("azimuth", "range")


@pytest.fixture(scope="module")
def scene():
    return frmap.simulate((800, 200), lambda y, x: 5 + 2 * y + x)


@pytest.fixture(scope="module")
def result(scene):
    return frmap.retrieve(scene, window=20, pauli=True)


def grid_of(values, **attrs):
    coords = {dim: np.arange(size) for dim, size in zip(DIMS, np.shape(values), strict=True)}
    return xr.Dataset({"estimate": (DIMS, np.asarray(values, np.float32))}, coords, attrs)


def pixels(figure):
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())[..., :3].astype(int)


def colour_at(figure, down, across, reach=0):
    """The drawn colour at these fractions of the image's height and width."""
    drawn = pixels(figure)
    x, y = figure.axes[0].transAxes.transform((across, 1 - down)).astype(int)
    y = len(drawn) - y
    return drawn[y - reach : y + reach + 1, x - reach : x + reach + 1].reshape(-1, 3).squeeze()


def shown_shape(figure):
    """Height over width."""
    figure.canvas.draw()
    box = figure.axes[0].get_window_extent()
    return box.height / box.width


def assert_nothing_is_cut_off(figure):
    drawn = pixels(figure)
    assert all((edge == 255).all() for edge in (drawn[0], drawn[-1], drawn[:, 0], drawn[:, -1]))


@pytest.mark.parametrize(
    ("name", "options", "expected", "unit"),
    [
        ("estimates", {}, lambda r: r.estimate, "(°)"),
        ("faraday", {}, lambda r: r.faraday, "(°)"),
        ("faraday", {"error": True}, lambda r: r.faraday_std, "(°)"),
        ("residuals", {}, lambda r: r.estimate - r.faraday, "(°)"),
        ("tec", {}, lambda r: r.vtec, "(TECU)"),
        ("tec", {"error": True}, lambda r: r.vtec_std, "(TECU)"),
        ("tec", {"slant": True}, lambda r: r.stec, "(TECU)"),
        ("tec", {"slant": True, "error": True}, lambda r: r.stec_std, "(TECU)"),
    ],
)
def test_each_map_shows_its_variable_with_units(result, name, options, expected, unit):
    figure = getattr(plot, name)(result, **options)
    ax, bar = figure.axes
    np.testing.assert_array_equal(ax.images[0].get_array(), expected(result))
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("Azimuth (km)", "Ground range (km)")
    assert bar.get_xlabel().endswith(unit)
    assert_nothing_is_cut_off(figure)


def test_shape_is_that_of_the_ground(scene, result):
    def geodesic(first, last):
        ends = [(result.longitude[at].item(), result.latitude[at].item()) for at in (first, last)]
        return Geod(ellps="WGS84").inv(*ends[0], *ends[1])[2]

    height = geodesic((0, 10), (-1, 10)) * 800 / np.ptp(result.azimuth.values)
    width = geodesic((40, 0), (40, -1)) * 200 / np.ptp(result.range.values)
    for figure in (plot.faraday(result), plot.pauli(scene)):
        assert shown_shape(figure) == pytest.approx(height / width, rel=0.005)
        assert figure.axes[0].get_xlim() == pytest.approx((0, width / 1e3), rel=0.005)


@pytest.mark.parametrize(
    ("shape", "attrs", "shown", "labels"),
    [
        ((30, 10), {}, 3, ("Azimuth (lines)", "Range (samples)")),
        ((1, 1), {}, 1, ("Azimuth (lines)", "Range (samples)")),
        ((600, 2), {}, 6, ("Azimuth (lines)", "Range (samples), range stretched 50×")),
        ((1, 15), {}, 1 / 6, ("Azimuth (lines)", "Range (samples), azimuth stretched 2.5×")),
        (
            (30, 10),
            {"azimuth_spacing_m": 3, "range_spacing_m": 18},
            0.5,
            ("Azimuth (m)", "Slant range (m)"),
        ),
    ],
)
def test_shape_without_an_orbit(shape, attrs, shown, labels):
    figure = plot.estimates(grid_of(np.random.default_rng(0).normal(size=shape), **attrs))
    assert shown_shape(figure) == pytest.approx(shown, rel=0.005)
    assert (figure.axes[0].get_ylabel(), figure.axes[0].get_xlabel()) == labels
    assert_nothing_is_cut_off(figure)


def test_long_tick_labels_fit():
    far = grid_of(np.eye(2) * 1e-3 - 200).assign_coords(azimuth=[1e4, 2e4], range=[1e4, 3e4])
    assert_nothing_is_cut_off(plot.estimates(far))
    assert_nothing_is_cut_off(plot.scatter(far.assign(intensity=-far.estimate)))


@pytest.mark.parametrize("spread", [0, 1e-7, 3e-6, 1e-3, 0.3, 1e3])
@pytest.mark.parametrize("level", [1e-20, 0.03, 200])
def test_the_scatter_plots_labels_fit_however_alike_the_intensities_are(level, spread):
    intensity = (DIMS, np.float32(level * (1 + spread * np.eye(2))))
    assert_nothing_is_cut_off(plot.scatter(grid_of(np.eye(2)).assign(intensity=intensity)))


@pytest.mark.parametrize("arrange", [xr.Dataset.copy, lambda d: d.sortby("azimuth", False)])
def test_first_line_is_on_top_and_gaps_are_hatched(arrange):
    figure = plot.estimates(arrange(grid_of([[0, np.nan], [1, 0.5]])).transpose("range", ...))
    viridis = 255 * mpl.colormaps["viridis"]([0.0, 1.0])[:, :3]
    np.testing.assert_allclose(colour_at(figure, 0.25, 0.25), viridis[0], atol=3)
    np.testing.assert_allclose(colour_at(figure, 0.75, 0.25), viridis[1], atol=3)
    gap = colour_at(figure, 0.25, 0.75, reach=8)
    assert np.ptp(gap, axis=1).max() == 0, "grey"
    assert 20 < np.ptp(gap) < gap.max() < 200, "striped, and not the white of a zero residual"


def test_wild_windows_do_not_flatten_the_colours():
    rng = np.random.default_rng(1)
    values = np.linspace(10, 11, 10_000)
    values[rng.random(10_000) < 0.15] = 44
    low, high = plot.estimates(grid_of(values.reshape(100, 100))).axes[0].images[0].get_clim()
    assert 9.9 < low < 10.1
    assert 10.9 < high < 12


@given(st.lists(st.floats(width=32), max_size=20), st.sampled_from([2.5, np.inf]))
def test_limits_are_finite_and_apart_for_any_values(values, spreads):
    low, high = limits(np.array(values, np.float32), spreads=spreads)
    assert -np.inf < low < high < np.inf


def test_a_map_without_values_says_so(result):
    figure = plot.tec(result.assign(vtec=result.vtec * np.nan))
    assert [text.get_text() for ax in figure.axes for text in ax.texts] == ["no values"]


def test_mask_tells_used_from_rejected_from_empty():
    data = grid_of([[1, 1], [1, np.nan]]).assign(used=(DIMS, [[True, True], [False, False]]))
    figure = plot.mask(data)
    legend = figure.axes[0].get_legend()
    labels = [text.get_text() for text in legend.get_texts()]
    assert labels == ["used, 50.0%", "rejected, 25.0%", "no data, 25.0%"]
    for patch, down in zip(legend.get_patches(), (0.25, 0.75), strict=False):
        in_key = 255 * np.array(patch.get_facecolor()[:3])
        np.testing.assert_allclose(colour_at(figure, down, 0.25), in_key, atol=1)
    assert_nothing_is_cut_off(figure)


def test_scatter_is_in_decibels_of_power():
    data = grid_of([[1, 2], [3, np.nan]]).assign(
        intensity=(DIMS, [[0.1, 100], [1, 1]]), used=(DIMS, [[True, True], [False, False]])
    )
    used, rejected = (
        sorted(line.get_xydata().tolist()) for line in plot.scatter(data).axes[0].lines
    )
    np.testing.assert_allclose(used, [[-10, 1], [20, 2]])
    assert rejected == [[0, 3]]


def test_pauli_colours_follow_the_scattering_mechanism():
    # Bands of dihedral, cross-pol, surface, and invalid pixels.
    bands = {"hh": [1, 0, 1, 0], "hv": [0, 1, 0, 0], "vh": [0, 1, 0, 0], "vv": [-1, 0, 1, 0]}
    scene = xr.Dataset(
        {name: (DIMS, np.kron(band, np.ones((40, 10), "c8"))) for name, band in bands.items()}
    )
    figure = plot.pauli(scene)
    colours = np.array([colour_at(figure, 0.5, across) for across in (0.12, 0.37, 0.62, 0.87)])
    np.testing.assert_array_equal(colours[:3] > 0, np.eye(3))
    assert colours[3].min() == colours[3].max() > 100
    assert_nothing_is_cut_off(figure)


def test_pauli_of_a_result_looks_like_that_of_its_scene(scene, result):
    first, second = pixels(plot.pauli(scene)), pixels(plot.pauli(result))
    inside = np.s_[60:250, 120:430]
    assert np.corrcoef(first[inside].ravel(), second[inside].ravel())[0, 1] > 0.5


class Uniform(Source):
    shape, tiling = (8000, 3000), Tiling(100, 3000)

    def read(self, rows, columns):
        size = rows.stop - rows.start, columns.stop - columns.start
        return [np.full(size, value, np.complex64) for value in (1, 2, 3, 4)]


def test_pauli_does_not_hold_a_lazy_scene():
    scene = make_scene(Uniform(), Metadata())
    plot.pauli(scene.isel(azimuth=slice(9)))
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        figure = plot.pauli(scene)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < scene.nbytes / 8
    assert max(figure.axes[0].images[0].get_array().shape) <= MOST_CELLS


def test_lazy_estimates_are_thinned_not_averaged(scene):
    lazy = frmap.estimate(scene, window=4, step=(1, 4))
    drawn, whole = plot.estimates(lazy).axes[0].images[0].get_array(), lazy.estimate.values
    assert len(drawn) <= MOST_CELLS < len(whole)
    np.testing.assert_array_equal(drawn[[0, -1]], whole[[0, -1]])
    assert np.isin(drawn, whole).all()
    assert len(plot.scatter(lazy).axes[0].lines[0].get_xdata()) == 20_000


def test_draws_into_the_users_axes(result, tmp_path):
    figure = Figure(layout="constrained")
    left, right = figure.subplots(1, 2)
    assert plot.pauli(result, ax=left) is plot.tec(result, ax=right) is figure
    assert (left.get_title(), right.get_title()) == ("Pauli image", "Vertical TEC")
    figure.savefig(tmp_path / "both.pdf")
    assert (tmp_path / "both.pdf").read_bytes().startswith(b"%PDF")


def test_wrong_input_is_named(scene, result):
    for draw, data, error, words in [
        (plot.faraday, frmap.estimate(scene), SettingsError, "no faraday.*frmap.retrieve"),
        (plot.estimates, scene, SettingsError, "no estimate.*frmap.estimate"),
        (plot.tec, result.drop_vars("vtec"), SettingsError, "no vtec.*warnings"),
        (plot.estimates, frmap.compare(scene), SettingsError, r"sel\(estimator"),
        (plot.scatter, result.estimate, SettingsError, "not a DataArray"),
        (plot.pauli, result.drop_vars("pauli_double"), SettingsError, "pauli=True"),
        (plot.pauli, "scene.h5", SceneError, "open_scene"),
    ]:
        with pytest.raises(error, match=words):
            draw(data)
