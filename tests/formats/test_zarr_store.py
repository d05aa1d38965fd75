import json
import shutil
import subprocess
import sys

import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, BytesCodec, GzipCodec

import frmap
from frmap.scene.dataset import source_of
from tests.products.sample import assert_pixels
from tests.reference import CHANNELS, bickel_bates, rotated_scene

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata is currently not part")

LAYOUTS = {
    "v3 default": (3, {}),
    "v3 raw": (3, {"compressors": None}),
    "v3 raw, one chunk": (3, {"compressors": None, "chunks": (70, 45)}),
    "v3 big-endian": (3, {"compressors": None, "serializer": BytesCodec(endian="big")}),
    "v3 blosc": (3, {"compressors": BloscCodec()}),
    "v3 gzip, columns": (3, {"compressors": GzipCodec(), "chunks": (70, 4)}),
    "v3 sharded": (3, {"shards": (32, 40)}),
    "v3 dotted keys": (3, {"chunk_key_encoding": {"name": "default", "separator": "."}}),
    "v3 with v2 keys": (3, {"chunk_key_encoding": {"name": "v2", "separator": "."}}),
    "v2 nested keys": (2, {"chunk_key_encoding": {"name": "v2", "separator": "/"}}),
    "v2 default": (2, {}),
    "v2 raw": (2, {"compressors": None}),
    "v2 zlib": (2, {"compressors": numcodecs.Zlib()}),
    "v2 bz2": (2, {"compressors": numcodecs.BZ2()}),
    "v2 filtered": (2, {"filters": [numcodecs.Shuffle(4)]}),
}


@pytest.fixture(scope="module")
def scene():
    return rotated_scene((70, 45), 8)


def store(scene, path, version=3, **encoding):
    encodings = {name: {"chunks": (16, 20), **encoding} for name in scene.data_vars}
    scene.to_zarr(path, zarr_format=version, encoding=encodings)
    return path


def whole_angle(path):
    return frmap.estimate(frmap.open_scene(path), window=70, step=70).estimate.values.item()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_stores_as_plain_xarray_writes_them(tmp_path, scene, layout):
    version, encoding = LAYOUTS[layout]
    path = store(scene, tmp_path / "scène 1.zarr", version, **encoding)
    opened = frmap.open_scene(path)
    for name in CHANNELS:
        assert opened[name].chunks is not None
        np.testing.assert_array_equal(opened[name].values, scene[name].values, strict=True)
    assert whole_angle(path) == pytest.approx(bickel_bates(scene), abs=1e-4)
    part = frmap.open_scene(path, subset=(slice(13, 55), slice(7, 44)))
    found = frmap.estimate(part, window=42, step=42).estimate.values.item()
    expected = bickel_bates(scene.isel(azimuth=slice(13, 55), range=slice(7, 44)))
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "change",
    [
        lambda s: s.astype(complex),
        lambda s: s.transpose("range", "azimuth"),
        lambda s: s.rename(azimuth="y", range="x").assign_coords(y=np.arange(70) * 2.5),
        lambda s: s.rename({name: name.upper() for name in CHANNELS}),
    ],
    ids=["complex128", "transposed", "other dimensions", "upper case"],
)
def test_near_misses_are_understood(tmp_path, scene, change):
    path = store(change(scene), tmp_path / "s.zarr")
    assert frmap.open_scene(path).hh.shape == (70, 45)
    assert whole_angle(path) == pytest.approx(bickel_bates(scene), abs=1e-4)


def test_a_group_written_without_xarray(tmp_path, scene):
    group = zarr.open_group(tmp_path / "s.zarr", mode="w", zarr_format=2)
    for name in CHANNELS:
        group.create_array(name, data=scene[name].values, chunks=(30, 30), order="F")
    assert whole_angle(tmp_path) == pytest.approx(bickel_bates(scene), abs=1e-4)


@pytest.mark.parametrize("layout", ["v3 raw", "v3 default", "v2 default"])
def test_chunks_that_zarr_left_out_are_invalid_pixels(tmp_path, scene, layout):
    version, encoding = LAYOUTS[layout]
    bordered = scene.where(scene.azimuth >= 32, 0).astype(np.complex64)
    path = store(bordered, tmp_path / "s.zarr", version, **encoding)
    assert whole_angle(path) == pytest.approx(bickel_bates(bordered), abs=1e-4)


@pytest.mark.parametrize("layout", ["v3 raw", "v3 default", "v3 blosc", "v3 sharded"])
@pytest.mark.parametrize("keep", [0, 0.6, None], ids=["emptied", "truncated", "lost"])
def test_a_damaged_chunk_is_never_read_as_pixels(tmp_path, scene, layout, keep):
    path = store(scene, tmp_path / "s.zarr", **LAYOUTS[layout][1])
    chunk = path / "vh" / "c" / "1" / "0"
    if keep is None:
        chunk.unlink()
    else:
        chunk.write_bytes(chunk.read_bytes()[: int(keep * chunk.stat().st_size)])
    with pytest.raises(frmap.FrmapError, match=r"s\.zarr"):
        whole_angle(path)


@pytest.mark.parametrize("layout", ["v3 default", "v3 blosc", "v2 zlib"])
def test_a_sound_chunk_of_the_wrong_size_is_refused(tmp_path, scene, layout):
    version, encoding = LAYOUTS[layout]
    path = store(scene, tmp_path / "s.zarr", version, **encoding)
    other = store(scene, tmp_path / "other.zarr", version, **encoding, chunks=(8, 20))
    key = "hh/c/0/0" if version == 3 else "hh/0.0"
    shutil.copy(other / key, path / key)
    with pytest.raises(frmap.FrmapError, match="damaged"):
        whole_angle(path)


@pytest.mark.parametrize("lost", [None, "hh/c/3/1", "hv/c/1/1"])
def test_channels_that_are_chunked_differently_may_have_an_empty_margin(tmp_path, scene, lost):
    scene = scene.compute().where(scene.azimuth >= 32, 0).where(scene.range < 40, 0)
    chunks = dict(zip(CHANNELS, [(16, 20), (35, 20), (8, 15), (70, 45)], strict=True))
    path = tmp_path / "s.zarr"
    scene.to_zarr(path, encoding={name: {"chunks": size} for name, size in chunks.items()})
    assert not (path / "hh/c/0/0").exists()
    if lost is None:
        assert_pixels(frmap.open_scene(path), {name: scene[name].values for name in CHANNELS})
        return
    (path / lost).unlink()
    with pytest.raises(frmap.FrmapError, match=f"lacks the chunk {lost}"):
        whole_angle(path)


def test_a_store_that_vanishes_is_not_read_as_empty(tmp_path, scene):
    opened = frmap.open_scene(store(scene, tmp_path / "s.zarr"))
    shutil.rmtree(tmp_path / "s.zarr")
    with pytest.raises(frmap.FrmapError, match="every worker sees"):
        opened.hh.compute()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s.drop_vars(["vh", "vv"]), "not quad-pol"),
        (abs, "real-valued"),
        (lambda s: s.assign(vv=(("y", "range"), s.vv.values[1:])), r"vv \(69, 45\)"),
        (lambda s: s.assign_attrs(frequency_hz="L"), "attributes cannot be understood"),
        (lambda s: s.assign_attrs(frmap_format="scene", format_version=2), "Upgrade frmap"),
    ],
)
def test_bad_stores_are_refused_on_opening(tmp_path, scene, change, message):
    with pytest.raises(frmap.FrmapError, match=message):
        frmap.open_scene(store(change(scene), tmp_path / "s.zarr"))


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("streamed", [False, True])
def test_written_scenes_open_in_plain_xarray(tmp_path, monkeypatch, compress, streamed):
    monkeypatch.setattr("frmap.formats.zarr_store.writer._CHUNK_PIXELS", 45 * 40)
    monkeypatch.setattr("frmap.storage.raw_writer._RUN_PIXELS", 45 * 7)
    monkeypatch.setattr("frmap.storage.raw_writer.HUGE_PAGE", 1024)
    scene = frmap.simulate((301, 45), [[3, 4]]).assign_attrs(operator="me")
    scene["height"] = ("range", np.linspace(0, 1, 45))
    if not streamed:
        scene = scene.isel(azimuth=slice(10, None)).compute()
    frmap.save_scene(scene, tmp_path / "s.zarr", compress=compress)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "s.zarr"), scene)
    opened = frmap.open_scene(tmp_path / "s.zarr")
    xr.testing.assert_equal(opened, scene)
    assert opened.attrs.items() >= scene.attrs.items()
    stamp = json.loads((tmp_path / "s.zarr" / "zarr.json").read_text())["attributes"]
    assert (stamp["frmap_format"], stamp["format_version"]) == ("scene", 1)


def test_a_chunk_lost_from_every_channel_of_our_own_store_is_noticed(tmp_path):
    frmap.save_scene(frmap.simulate(70), tmp_path / "s.zarr")
    for name in CHANNELS:
        (tmp_path / "s.zarr" / name / "c" / "0" / "0").unlink()
    with pytest.raises(frmap.FrmapError, match="lacks the chunk"):
        whole_angle(tmp_path / "s.zarr")


def test_looking_for_stores_does_not_import_zarr():
    code = "import sys, frmap.formats.zarr_store; sys.exit('zarr' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("compressors", [None, "auto"])
def test_covariance_chunks_are_read_as_xarray_reads_them(tmp_path, zarr_format, compressors):
    values = np.random.default_rng(0).random((23, 17, 4, 8), np.float32).view(np.complex64)
    matrices = xr.Dataset({"covariance": (("azimuth", "range", "row", "column"), values)})
    encoding = {"covariance": {"chunks": (10, 7, 4, 4), "compressors": compressors}}
    path = tmp_path / "matrices.zarr"
    matrices.to_zarr(path, encoding=encoding, zarr_format=zarr_format, consolidated=False)
    scene = frmap.open_scene(path, subset=(slice(3, 22), slice(5, 16)))
    assert source_of(scene) is not None
    np.testing.assert_array_equal(scene.covariance, values[3:22, 5:16])
