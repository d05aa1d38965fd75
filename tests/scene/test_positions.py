"""A scene's coordinates fix its geometry, and a map's tell its windows apart."""

import numpy as np
import pytest
import xarray as xr

import frmap
from tests.products.sample import noted
from tests.reference import rotated_scene

pytestmark = pytest.mark.filterwarnings("ignore::frmap.FrmapWarning")


@pytest.fixture(scope="module")
def scene():
    return frmap.simulate((200, 120), vtec=25).compute()


@pytest.fixture(scope="module")
def result(scene):
    return frmap.retrieve(scene, window=20)


@pytest.mark.parametrize("use", [frmap.retrieve, frmap.estimate, lambda s: frmap.correct(s, 5)])
def test_repeated_and_unordered_positions_are_refused(scene, use):
    with pytest.raises(frmap.FrmapError, match=r"azimuth positions repeat.*each frame on its own"):
        use(xr.concat([scene, scene], "azimuth"))
    with pytest.raises(frmap.FrmapError, match=r'range positions are out of order.*sortby\("range'):
        use(scene.roll(range=7, roll_coords=True))


def test_a_store_with_repeated_positions_still_opens(tmp_path):
    twice = rotated_scene((4, 3), 5).assign_coords(azimuth=[0, 1, 0, 1])
    twice.to_zarr(tmp_path / "a.zarr", consolidated=False)
    assert list(frmap.open_scene(tmp_path / "a.zarr").azimuth) == [0, 1, 0, 1]


@pytest.mark.parametrize("kind", ["float64", "float32", "uint16"])
def test_whole_numbers_of_any_type_are_kept(scene, kind):
    part = scene.isel(azimuth=slice(120, None), range=slice(40, None))
    retyped = part.assign_coords({dim: part[dim].values.astype(kind) for dim in part.dims})
    xr.testing.assert_equal(frmap.retrieve(retyped, 20), frmap.retrieve(part, 20))


@pytest.mark.parametrize("suffix", [".zarr", ".nc"])
def test_whole_numbers_are_kept_in_files(tmp_path, suffix):
    part, path = rotated_scene((4, 3), 5).assign_coords(azimuth=[7.0, 8, 9, 10]), tmp_path / "a"
    if suffix == ".zarr":
        part.to_zarr(path.with_suffix(suffix), consolidated=False)
    else:
        part.to_netcdf(path.with_suffix(suffix), auto_complex=True)
    assert list(frmap.open_scene(path.with_suffix(suffix)).azimuth) == [7, 8, 9, 10]


def test_other_coordinates_are_replaced_and_the_result_says_so(scene, result):
    metres = scene.assign_coords(range=("range", 9.0 * np.arange(120), {"units": "m"}))
    found = frmap.retrieve(metres, window=20)
    xr.testing.assert_equal(found, result)
    assert any("range coordinate does not count pixels" in text for text in found.warnings)
    assert noted(found, "pixels-renumbered") == {"dimension": "range"}


def test_coarsened_pixels_stay_in_their_place(scene):
    coarse = scene.isel(azimuth=slice(100, None)).coarsen(azimuth=2).mean()
    assert frmap.estimate(coarse, window=1, step=1).azimuth[0] == 100


@pytest.mark.parametrize(("window", "step"), [(1200, 100), (120, 10), (200, 1)])
@pytest.mark.parametrize("samples", [3, 101, 500])
def test_windows_wider_than_the_scene_have_positions_of_their_own(samples, window, step):
    found = frmap.estimate(rotated_scene((2, samples), 5), window=window, step=step).range
    assert len(found) == -(-samples // step)
    assert (np.diff(found) > 0).all()
    first = (np.arange(len(found)) - window // step // 2) * step
    middles = (first.clip(0) + (first + window).clip(max=samples) - 1) / 2
    np.testing.assert_allclose(found, middles, atol=step / 4)


def test_such_a_map_can_be_selected_saved_and_applied(scene, tmp_path):
    wide = frmap.retrieve(scene, window=(40, 600), step=(20, 25))
    assert float(wide.vtec.sel(azimuth=100, range=60, method="nearest")) == pytest.approx(25, abs=1)
    frmap.save_result(wide, tmp_path / "result", report=False)
    left = frmap.estimate(frmap.correct(scene, wide), window=200, step=200).estimate
    assert left.values.item() == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("cut", [np.s_[:8], np.s_[2:], np.s_[::5], np.s_[:0], [0, 1, 18, 19], 3])
def test_a_cut_map_is_not_extrapolated(scene, result, cut):
    for angle in (result.isel(azimuth=cut), result.faraday.isel(azimuth=cut)):
        with pytest.raises(frmap.FrmapError, match="has been cut"):
            frmap.correct(scene, angle)


def test_a_map_without_positions_must_have_a_value_for_each_pixel(scene, result):
    with pytest.raises(frmap.FrmapError, match="no azimuth coordinate"):
        frmap.correct(scene, result.faraday.drop_vars("azimuth"))
    plain = xr.DataArray(scene.faraday_true.values, dims=scene.hh.dims)
    xr.testing.assert_equal(frmap.correct(scene, plain), frmap.correct(scene, scene.faraday_true))


def test_a_cut_map_corrects_the_same_part_of_the_scene(scene, result):
    part = scene.isel(azimuth=slice(30, 70))
    found = frmap.correct(part, result.isel(azimuth=slice(2, 9)))
    xr.testing.assert_allclose(found, frmap.correct(part, result), atol=1e-5)


def test_the_map_of_a_thinned_scene_corrects_all_of_it(scene):
    thinned = frmap.retrieve(scene.isel(azimuth=slice(0, None, 9)), window=4, step=4)
    corrected = frmap.correct(scene.isel(azimuth=slice(199)), thinned)
    left = frmap.estimate(corrected, window=200, step=200).estimate
    assert left.values.item() == pytest.approx(0, abs=0.2)
