"""Products that are fetched into the cache, file objects and mappers."""

import gzip
import io
import pickle
import zipfile
from pathlib import Path

import fsspec
import h5py
import numpy as np
import pytest
import xarray as xr

import frmap
from frmap import open_scene
from frmap.batch.listing import distinct, expand
from tests.jobs import frmap as command
from tests.jobs import in_child, mock_s3
from tests.products import ceos, rasters
from tests.products.sample import acquisition, assert_pixels, noise
from tests.remote.archive import BEARER, PIXELS, SIGNATURE, granule, mean_power, refusal, zipped


class Wrapped:
    """As earthaccess wraps a file. Its own pickling would log in again."""

    def __init__(self, file):
        self.f = file

    def __getattr__(self, name):
        return getattr(self.f, name)

    def __reduce_ex__(self, protocol):
        raise TypeError("cannot be pickled")


@pytest.mark.parametrize("ranges", [True, False])
@pytest.mark.parametrize("name", ["a product/", "a.zip", "stack/scene.tif"])
def test_other_products_are_fetched_once(served, gate, server, monkeypatch, name, ranges):
    monkeypatch.setattr("frmap.storage.downloads.REQUEST_BYTES", 30_000)
    ceos.write(served / "a product", PIXELS, acquisition(), mission="ALOS-2")
    zipped(served / "a product", served / "a")
    rasters.write(served / "stack", PIXELS, acquisition(), layout="stack").rename(
        served / "stack/scene.tif"
    )
    server.ranges, server.fail_every, server.faults = ranges, 4, (503, "cut")
    scene = open_scene(f"{gate.url}/{name}", storage_options=BEARER)
    assert_pixels(scene, PIXELS)
    assert scene.attrs["source"] == f"{gate.url}/{name}".rstrip("/")
    server.reset()
    assert_pixels(open_scene(f"{gate.url}/{name}", storage_options=BEARER), PIXELS)
    assert all(request.headers.get("Range") for request in server.requests if request.span)
    assert not ranges or server.sent_bytes < 100


def test_a_changed_archive_is_fetched_again(served, server, tmp_path):
    for seed in (0, 1):
        zipped(granule(tmp_path / str(seed), pixels := noise(seed=seed)).parent, served / "a")
        assert_pixels(open_scene(f"{server.url}/a.zip"), pixels)


def test_an_address_that_is_not_one_product(served, server, cache):
    for name in ("a.h5", "b.h5"):
        granule(served / "all", name=name)
    assert "holds 2 products (a.h5, b.h5)" in refusal(lambda: open_scene(f"{server.url}/all"))
    (served / "empty").mkdir()
    assert "lists no files" in refusal(lambda: open_scene(f"{server.url}/empty"))
    assert not cache.exists()
    ceos.write(served / "ceos", PIXELS, acquisition(), mission="ALOS-2")
    (leader,) = (served / "ceos").glob("LED-*")
    message = refusal(lambda: open_scene(f"{server.url}/ceos/{leader.name}"))
    assert message.startswith(server.url)
    assert "the address of their folder" in message


def test_no_key_leads_out_of_the_cache(tmp_path, request):
    memory = fsspec.filesystem("memory")
    memory.store["/odd/../../../escaped"] = fsspec.implementations.memory.MemoryFile(data=b"x")
    request.addfinalizer(lambda: memory.store.pop("/odd/../../../escaped"))
    assert "outside the cache" in refusal(lambda: open_scene("memory://odd"))
    assert not list(tmp_path.rglob("escaped"))


def test_products_on_s3(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = granule(tmp_path / "nisar")
    ceos.write(tmp_path / "ceos", PIXELS, acquisition(), mission="ALOS-2")
    command("correct", path, "--angle", 4, "-o", "local.h5").succeeded()
    with mock_s3() as s3:
        s3.put(str(path), "data/a.h5")
        s3.put(str(zipped(path.parent, tmp_path / "a")), "data/a.zip")
        s3.put("ceos", "data/ceos", recursive=True)
        s3.touch("data/ceos/")
        assert_pixels(open_scene("s3://data/ceos"), PIXELS)
        with s3.open("data/a.h5") as file:
            assert_pixels(open_scene(file), PIXELS)
        for name in ("a.h5", "a.zip"):
            command("correct", f"s3://data/{name}", "--angle", 4, "-o", f"{name}.h5").succeeded()
            assert Path(f"{name}.h5").read_bytes() == Path("local.h5").read_bytes()


def test_a_remote_rslc_is_fetched_once_to_be_corrected(served, server, tmp_path):
    path = granule(served, noise((256, 256)))
    corrected = frmap.correct(open_scene(f"{server.url}/scene.h5?{SIGNATURE}"), 90.0)
    server.reset()
    frmap.save_scene(corrected, tmp_path / "a.h5")
    assert server.sent_bytes < 1.01 * path.stat().st_size
    name = "science/LSAR/RSLC/swaths/frequencyA/"
    with h5py.File(tmp_path / "a.h5") as new, h5py.File(path) as old:
        np.testing.assert_allclose(new[f"{name}HH"], -old[f"{name}VV"][()], atol=1e-5)
    assert "no longer reads" in refusal(
        lambda: frmap.save_scene(corrected.load(), tmp_path / "b.h5")
    )


def test_a_file_as_earthaccess_opens_it_is_read_in_place(served, gate, server, cache):
    granule(served)
    server.signature = None  # fsspec itself would spoil it.
    system = fsspec.filesystem("https", client_kwargs={**BEARER, "trust_env": False})
    with system.open(f"{gate.url}/scene.h5") as file:
        scenes = [open_scene(Wrapped(file)), xr.open_dataset(file, engine="frmap", chunks={})]
        assert "one by one" in refusal(lambda: open_scene([file]))
    server.fail_every = 3
    for scene in scenes:
        assert_pixels(scene, PIXELS)
        assert scene.attrs["source"] == f"{gate.url}/scene.h5"
    assert in_child(mean_power, scenes[0]) == pytest.approx(abs(PIXELS["hv"]).mean())
    assert not cache.exists()


def test_mappers(served, gate):
    store = served / "a.zarr"
    frmap.save_scene(open_scene(granule(served)), store)
    for mapper in (fsspec.get_mapper(f"{gate.url}/a.zarr", **BEARER), fsspec.get_mapper(store)):
        assert_pixels(pickle.loads(pickle.dumps(open_scene(mapper))), PIXELS)
        assert_pixels(xr.open_dataset(mapper, engine="frmap"), PIXELS)


@pytest.mark.parametrize(
    "kind", ["disk", "memory", "zip", "member of a zip", "gzip", "fsspec gzip"]
)
def test_other_file_objects_outlive_their_closing(tmp_path, cache, kind):
    path = granule(tmp_path / "a")
    packed = zipped(path.parent, tmp_path / "a")
    (squeezed := tmp_path / "a.h5.gz").write_bytes(gzip.compress(path.read_bytes(), 1))
    with zipfile.ZipFile(packed) as archive:
        opening = {
            "disk": lambda: path.open("rb"),
            "memory": lambda: io.BytesIO(path.read_bytes()),
            "zip": lambda: io.BytesIO(packed.read_bytes()),
            "member of a zip": lambda: archive.open("scene.h5"),
            "gzip": lambda: gzip.GzipFile(squeezed),
            "fsspec gzip": lambda: fsspec.open(squeezed, compression="gzip"),
        }
        with opening[kind]() as file:
            file.read(3)
            scene = open_scene(file)
            assert file.tell() == 3
    assert_pixels(pickle.loads(pickle.dumps(scene)), PIXELS)
    assert cache.exists() == (kind != "disk")


def test_a_file_object_that_cannot_be_used(cache):
    closed = io.BytesIO(b"x")
    closed.close()
    for file in (closed, io.StringIO("x")):
        assert "mode 'rb'" in refusal(lambda file=file: open_scene(file))
    assert not cache.exists()


def test_links_are_one_scene_if_only_their_signatures_differ():
    links = [
        f"https://a.example/get?id={id}&Expires={time}&Signature={time}"
        for id, time in ("17", "18", "27")
    ]
    assert [entry.address for entry in distinct(expand(links))] == links[::2]
    assert len({entry.folder for entry in expand(links)}) == 2
