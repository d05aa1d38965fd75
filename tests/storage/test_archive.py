import os
import shutil
import stat
import zipfile
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from frmap import FrmapError, open_scene
from frmap.errors import OutputError, ProductError
from frmap.storage import archive
from frmap.storage.archive_cache import cache_folder
from tests.products import ceos
from tests.products.sample import acquisition, assert_pixels, noise, patch


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FRMAP_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "unpacked"


def make_zip(folder, members, compression=zipfile.ZIP_STORED):
    path = folder / "downloads" / "été 1.zip"
    path.parent.mkdir(exist_ok=True)
    with zipfile.ZipFile(path, "w", compression) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return path


def zip_product(tmp_path, channels, change=lambda leader: None):
    change(ceos.write(tmp_path / "product", channels, acquisition()))
    members = {f"order/{file.name}": file.read_bytes() for file in (tmp_path / "product").iterdir()}
    return make_zip(tmp_path, members | {"__MACOSX/._order": b"junk"}, zipfile.ZIP_DEFLATED)


def test_a_zip_or_its_folder_opens_and_nothing_is_written_beside_it(tmp_path, cache):
    path = zip_product(tmp_path, noise())
    for given_path in (path, path.parent):
        scene = open_scene(given_path)
        assert_pixels(scene, noise())
        assert scene.attrs["source"] == str(path)
    assert list(path.parent.iterdir()) == [path]
    assert len(list(cache.iterdir())) == 1


def test_default_cache_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("FRMAP_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache_folder() == tmp_path / "frmap" / "unpacked"


def test_the_copy_is_reused_mended_and_renewed(tmp_path):
    path = make_zip(tmp_path, {"a": b"one", "in/b": b"two"})
    folder = archive.unpack(path)
    inode = (folder / "a").stat().st_ino
    assert (archive.unpack(path) / "a").stat().st_ino == inode
    shutil.rmtree(folder / "in")
    assert (archive.unpack(path) / "in" / "b").read_bytes() == b"two"
    make_zip(tmp_path, {"a": b"new", "in/b": b"two"})
    assert (archive.unpack(path) / "a").read_bytes() == b"new"


def test_concurrent_opens_share_one_whole_copy(tmp_path, cache):
    path = make_zip(tmp_path, {f"{n}": bytes([n]) * 50_000 for n in range(20)})
    with ThreadPoolExecutor(6) as pool:
        seen = set(pool.map(lambda _: (archive.unpack(path) / "19").read_bytes(), range(6)))
    assert seen == {bytes([19]) * 50_000}
    assert len(list(cache.iterdir())) == 1


def test_what_a_killed_unpack_left_is_removed_a_day_later(tmp_path, cache):
    for name in ("old", "running"):
        (cache / f".partial-{name}" / "new").mkdir(parents=True)
    os.utime(cache / ".partial-old", (0, 0))
    archive.unpack(make_zip(tmp_path, {"a": b"one"}))
    assert [folder.name for folder in cache.glob(".*")] == [".partial-running"]


@pytest.mark.parametrize("name", ["../x", "a/../../x", "..\\x", "C:/x", "{tmp}/x"])
def test_no_member_leaves_the_target(tmp_path, cache, name):
    with pytest.raises(ProductError, match="outside the target"):
        archive.unpack(make_zip(tmp_path, {"good": b"", name.format(tmp=tmp_path): b"x"}))
    assert [entry.name for entry in tmp_path.iterdir()] == ["downloads"]


def test_links_are_refused(tmp_path):
    link = zipfile.ZipInfo("link")
    link.external_attr = stat.S_IFLNK << 16
    with pytest.raises(ProductError, match="symbolic link"):
        archive.unpack(make_zip(tmp_path, {link: str(tmp_path)}))


def test_a_wrong_checksum_leaves_nothing(tmp_path, cache):
    path = make_zip(tmp_path, {"a": b"fine", "b": b"x" * 1000})
    patch(path, 500, b"y")
    with pytest.raises(ProductError, match=r"damaged.*CRC"):
        archive.unpack(path)
    assert not list(cache.iterdir())


def test_truncated_download(tmp_path):
    os.truncate(path := zip_product(tmp_path, noise()), 3000)
    with pytest.raises(ProductError, match="truncated zip"):
        open_scene(path)


def test_limits(tmp_path, monkeypatch):
    path = make_zip(tmp_path, {"a": bytes(1000)})
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=500))
    with pytest.raises(OutputError, match="GB free"):
        archive.unpack(path)
    monkeypatch.setattr(archive, "MAX_BYTES", 999)
    with pytest.raises(ProductError, match="the limits are"):
        archive.unpack(path)


def test_an_unusable_cache(tmp_path, cache):
    cache.parent.touch()
    with pytest.raises(OutputError, match="FRMAP_CACHE"):
        open_scene(make_zip(tmp_path, {"a": b""}))


def test_large_wrong_products_are_refused_unopened(tmp_path, cache, monkeypatch):
    monkeypatch.setattr(archive, "_SCREENED_BYTES", 0)
    pixels = noise((400, 200))
    with pytest.raises(FrmapError, match="not quad-pol"):
        open_scene(zip_product(tmp_path, {"hh": pixels["hh"], "hv": pixels["hv"]}))

    def detect(leader):
        patch(next(leader.parent.glob("IMG-HH*")), 428, b"IU2 ")

    with pytest.raises(ProductError, match=r"level 1\.5"):
        open_scene(zip_product(tmp_path, pixels, detect))
    assert not cache.exists()
    assert_pixels(open_scene(zip_product(tmp_path, pixels)), pixels)


@settings(max_examples=100, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(offset=st.integers(0, 135), content=st.binary(min_size=1, max_size=4))
def test_damage_gives_the_right_bytes_or_a_frmap_error(tmp_path, cache, offset, content):
    shutil.rmtree(cache, ignore_errors=True)
    patch(path := make_zip(tmp_path, {"a": b"pixels" * 9}, zipfile.ZIP_DEFLATED), offset, content)
    try:
        folder = archive.unpack(path)
    except FrmapError:
        return
    assert [file.read_bytes() for file in folder.iterdir()] in ([b"pixels" * 9], [])
