"""Whatever xarray does to a scene, frmap sees the pixels that the Dataset then holds."""

import copy
import pickle
import shutil

import dask
import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import frmap
from frmap.formats.given_scene import scene_to_read
from frmap.pixels.covariance import read_matrices
from frmap.pixels.source import Tiling
from frmap.scene.dataset import DIMS, as_scene, make_scene, source_of
from frmap.scene.metadata import Metadata
from frmap.scene.strips import HeldPixels
from frmap.storage.zarr_chunks import ZarrChannels
from tests import reference
from tests.products import nisar, polsarpro
from tests.products.sample import acquisition
from tests.reference import CHANNELS, as_dataset, rotated_channels, wrapped

SHAPE = (41, 33)
PIXELS = rotated_channels(SHAPE, np.add.outer(np.linspace(-20, 20, 41), np.linspace(0, 15, 33)))
HELD = as_dataset(PIXELS).assign_coords(azimuth=np.arange(41), range=np.arange(33))


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """The same pixels by each way of opening them, all in several chunks."""
    folder = tmp_path_factory.mktemp("scenes")
    HELD.chunk(azimuth=16, range=12).to_zarr(folder / "plain.zarr", consolidated=False)
    mapped = polsarpro.write(folder / "S2", PIXELS, Metadata())
    tiled = nisar.write(folder / "nisar", PIXELS, acquisition(), chunks=(8, 16))
    with pytest.MonkeyPatch.context() as patch, dask.config.set(scheduler="synchronous"):
        patch.setattr("frmap.pixels.dask_arrays._CHUNK_PIXELS", 9 * 33)
        patch.setattr("frmap.pixels.source._PIECE_PIXELS", 11 * 33)
        yield {
            "mapped": frmap.open_scene(mapped),
            "tiled": frmap.open_scene(tiled),
            "backend": xr.open_dataset(tiled, engine="frmap", chunks={}),
            "backend without Dask": xr.open_dataset(mapped, engine="frmap", cache=False),
            "open_zarr": xr.open_zarr(folder / "plain.zarr", consolidated=False),
            "covariance": frmap.open_scene(polsarpro.write(folder / "C4", PIXELS, matrix="C4")),
        }


def cut(scene, dim, start, stop, step):
    return scene.isel({dim: slice(start, stop, step)})


def joined(scene, dim, stop, start):
    return xr.concat([cut(scene, dim, 0, stop, 1), cut(scene, dim, start, None, 1)], dim)


def assigned(scene, how):
    if "covariance" in scene:
        return scene.assign(covariance=scene.covariance.conj())
    return {
        "scaled": lambda: scene.assign(hv=1.5 * scene.hv),
        "swapped": lambda: scene.assign(hv=scene.vh, vh=scene.hv),
        "repeated": lambda: scene.assign(vv=scene.hh),
        "rolled": lambda: scene.assign(vv=scene.vv.roll(azimuth=1)),
        "beside": lambda: scene.assign(power=abs(scene.hh)),
    }[how]()


def edited(scene):
    scene = scene.copy(deep=True)
    scene["covariance" if "covariance" in scene else "hv"][:2, :3] = 0
    return scene


OPERATIONS = {
    "cut": cut,
    "joined": joined,
    "assigned": assigned,
    "edited": edited,
    "picked": lambda scene, dim: scene.isel({dim: np.flatnonzero(scene[dim] % 5)}),
    "transposed": lambda scene: scene.transpose(),
    "chunked": lambda scene, dim, size: scene.chunk({dim: size}),
    "persisted": lambda scene: scene.persist(),
    "pickled": lambda scene: pickle.loads(pickle.dumps(scene)),
    "copied": copy.deepcopy,
}
_DIM, _STEP = st.sampled_from(DIMS), st.sampled_from([1, 1, 2, 3, 9])
_CUT = st.tuples(st.just("cut"), _DIM, st.integers(0, 11), st.none() | st.integers(-9, -1), _STEP)
_HOW = st.sampled_from(["scaled", "swapped", "repeated", "rolled", "beside"])
STEPS = st.one_of(
    _CUT,
    _CUT.map(tuple),  # twice as often
    st.tuples(st.just("cut"), _DIM, st.none(), st.none(), st.just(-1)),
    st.tuples(st.just("joined"), _DIM, st.integers(7, 9), st.integers(8, 10)),
    st.tuples(st.just("assigned"), _HOW),
    st.tuples(st.just("picked"), _DIM),
    st.tuples(st.just("chunked"), _DIM, st.sampled_from([-1, 7, 20])),
    st.tuples(st.sampled_from(["edited", "transposed", "persisted", "pickled", "copied"])),
)


def applied(scene, chain):
    for name, *arguments in chain:
        scene = OPERATIONS[name](scene, *arguments)
    return scene


def y23_means(scene):
    """Over cells of 4 x 4 pixels, in plain NumPy."""
    scene = scene.transpose(*DIMS, ...)
    if "covariance" in scene:
        matrices = scene.covariance.transpose(*DIMS, "row", "column").values
        y23 = np.array([1, 1j, -1j, 1]) @ matrices @ np.array([1, -1j, 1j, 1]).conj()
    else:
        hh, hv, vh, vv = (scene[name].values.astype(complex) for name in CHANNELS)
        y23 = (hh + vv + 1j * (hv - vh)) * np.conj(hh + vv - 1j * (hv - vh))
    for axis, size in enumerate(y23.shape):
        y23 = np.add.reduceat(y23, np.arange(0, size, 4), axis)
    return y23


@settings(max_examples=80)
@given(data=st.data(), chain=st.lists(STEPS, min_size=1, max_size=5))
def test_chains_of_operations_give_what_numpy_gives(opened, data, chain):
    start = opened[data.draw(st.sampled_from(list(opened)))]
    held = start.compute() if "covariance" in start else HELD
    held = applied(held, [step for step in chain if step[0] not in ("chunked", "persisted")])
    assume(0 not in held.sizes.values())
    scene, steps = applied(start, chain), [np.diff(held[dim]) for dim in DIMS]
    if not all((step > 0).all() or (step < 0).all() for step in steps):
        with pytest.raises(frmap.FrmapError, match="positions"):
            frmap.estimate(scene)
        return
    found, y23 = frmap.estimate(scene, window=4, step=4, oversampling=1), y23_means(held)
    expected = np.where(y23 == 0, np.nan, np.degrees(np.angle(y23)) / 4)
    np.testing.assert_allclose(wrapped(found.estimate.values - expected), 0 * expected, atol=0.01)
    for dim in DIMS:
        assert found[dim][0] == held[dim][:4][[0, -1]].mean()


@pytest.mark.parametrize(
    "name", ["mapped", "tiled", "backend", "backend without Dask", "open_zarr", "covariance"]
)
def test_moving_pixels_about_keeps_the_source(opened, name):
    """This fails when Dask or xarray changes the tasks and wrappers that frmap looks through."""
    chain = [
        ("cut", "azimuth", 3, -2, 2),
        ("pickled",),
        ("transposed",),
        ("cut", "range", 5, 30, 1),
    ]
    if opened[name].chunks:
        chain += [("chunked", "azimuth", 7), ("joined", "range", 9, 9), ("copied",)]
    if name == "backend without Dask":
        chain.remove(("transposed",))
    source = source_of(as_scene(applied(opened[name], chain)))
    region, pixels = np.s_[1:18, 2:25], np.array([PIXELS[each][5:39:2, 7:30] for each in CHANNELS])
    if name == "covariance":
        matrices = np.einsum("iar,jar->arij", pixels, pixels.conj())
        np.testing.assert_allclose(read_matrices(source, *region), matrices, atol=1e-5)
    else:
        np.testing.assert_array_equal(source.read(*region), pixels)


def test_channels_of_two_openings_are_not_taken_for_one(opened):
    other = HeldPixels([2 * PIXELS[name] for name in CHANNELS])
    mixed = opened["mapped"].assign(vv=make_scene(other, Metadata()).vv)
    found = frmap.estimate(mixed, window=64, step=64).estimate.values.item()
    expected = reference.bickel_bates(PIXELS | {"vv": 2 * PIXELS["vv"]})
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("step", [1, 2, 5, 40])
def test_the_tiles_of_a_thinned_source_are_those_of_its_storage(step):
    tiling = Tiling(16, 16, origin=(3, 0), step=(step, 1))
    tiles = (3 + step * np.arange(30)) // 16
    assert tiling.edges(0, slice(2, 30)) == [2, *(np.flatnonzero(np.diff(tiles[2:])) + 3), 30]


@pytest.mark.parametrize("on_cluster", [False, True])
def test_persisted_pixels_are_used(tmp_path, on_cluster, request):
    if on_cluster:
        local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
        client = Client(processes=False, scheduler_kwargs={"dashboard": False}, **local)
        request.addfinalizer(client.close)
    scene = frmap.open_scene(polsarpro.write(tmp_path / "S2", PIXELS, Metadata()))
    with dask.config.set(scheduler=client if on_cluster else "threads"):
        kept = scene.persist()
        kept.compute()
        shutil.rmtree(tmp_path / "S2")
        found = frmap.estimate(kept.isel(azimuth=slice(1, None)), window=64, step=64).compute()
    expected = reference.bickel_bates(HELD.isel(azimuth=slice(1, None)))
    assert found.estimate.item() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_store_that_xarray_opened_is_read_directly_unless_it_is_decoded(tmp_path, zarr_format):
    options = {"consolidated": False, "group": "a/b"}
    HELD.chunk(azimuth=16).to_zarr(tmp_path, zarr_format=zarr_format, **options)
    for decoded in (False, True):
        pixels = {name: values.copy() for name, values in PIXELS.items()}
        if decoded:
            stored = zarr.open_array(tmp_path, path="a/b/hv")
            stored.attrs["missing_value"], stored[3, 4], pixels["hv"][3, 4] = 9, 9, np.nan
        scene = xr.open_zarr(tmp_path, **options).isel(range=slice(2, None, 2))
        source = source_of(scene_to_read(scene)[0])
        assert isinstance(source.whole, ZarrChannels) != decoded
        expected = [pixels[name][:, 2::2] for name in CHANNELS]
        np.testing.assert_array_equal(source.read(slice(0, 41), slice(0, 16)), expected)
