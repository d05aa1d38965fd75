"""Whatever else a folder holds neither stops nor hides a product."""

import shutil
import zipfile

import pytest

from frmap import open_scene
from frmap.errors import ProductError
from tests.products import ceos, dimap, nisar, polsarpro, rasters, saocom, uavsar
from tests.products.sample import CHANNELS, METADATA, assert_pixels, described, noted, one, truncate

PAGES = [
    "\n<!DOCTYPE html>\n<html><body>Earthdata Login</body></html>",
    '<?xml version="1.0" encoding="UTF-8"?>\n<Error><Code>AccessDenied</Code></Error>',
    '{"detail": "Token is expired"}',
]
SUFFIXES = [".zip", ".h5", ".dim", ".nc", ".tif", ".xemt", "_L090_CX.ann", ".tar.gz", ".zip.001"]


@pytest.fixture(autouse=True)
def _own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("FRMAP_CACHE", str(tmp_path_factory.mktemp("cache")))


def litter(folder):
    for file in [file for file in folder.rglob("*") if file.is_file()]:
        file.with_name(f"._{file.name}").write_bytes(b"\0\5\x16\7" + bytes(99))
        file.with_name(f"{file.name}.aux.xml").write_text("<PAMDataset/>")
        file.with_name(f"{file.name}.md5").write_text("d41d8cd9")
        shutil.copy(file, f"{file}.part")
    for number, suffix in enumerate(SUFFIXES):
        (folder / f"failed{number}{suffix}").write_text(PAGES[number % 3])
    with zipfile.ZipFile(folder / "manual.zip", "w") as archive:
        archive.writestr("manual.pdf", "text")


@pytest.mark.parametrize("where", ["beside", "below", "packed"])
@pytest.mark.parametrize("writer", [ceos, nisar, saocom, uavsar, polsarpro, rasters])
def test_litter(tmp_path, writer, where):
    folder = tmp_path / "downloads"
    product = {"beside": folder, "below": folder / "order", "packed": tmp_path / "order"}[where]
    expected = described(open_scene(writer.write(product, CHANNELS, METADATA)))
    if where == "packed":
        shutil.make_archive(folder / "order", "gztar", product)
    litter(folder)
    scene = open_scene(folder)
    assert_pixels(scene)
    assert described(scene).frequency_hz == expected.frequency_hz
    if writer is not rasters:
        assert described(scene).assumptions == expected.assumptions


@pytest.mark.parametrize("page", PAGES)
def test_an_error_page_is_called_one(tmp_path, page):
    (tmp_path / "granule.h5").write_text(page)
    for path in (tmp_path, tmp_path / "granule.h5"):
        with pytest.raises(ProductError, match=r"granule\.h5: is a web page"):
            open_scene(path)


def test_a_manifest_that_is_an_error_page(tmp_path):
    saocom.write(tmp_path, CHANNELS, METADATA).write_text(PAGES[0])
    assert_pixels(open_scene(tmp_path))


def test_the_images_of_a_refused_product_are_not_taken_as_loose_rasters(tmp_path):
    truncate(dimap.write(tmp_path, CHANNELS, METADATA))
    with pytest.raises(ProductError, match="not well-formed"):
        open_scene(tmp_path)


@pytest.mark.parametrize("below", [".", "original"])
def test_ceos_beside_polsarpro(tmp_path, below):
    folder = polsarpro.write(tmp_path, CHANNELS)
    leader = ceos.write(folder / below, CHANNELS, METADATA)
    with pytest.raises(ProductError, match=r"holds 2 scenes \(.*LED-.*, s11\.bin\)"):
        open_scene(folder)
    assert open_scene(folder / "s11.bin").attrs["product_format"] == "PolSARpro S2"
    assert open_scene(leader).attrs["product_format"] == "JAXA CEOS"


def test_what_is_refused_is_named_and_passed_over(tmp_path):
    folder = polsarpro.write(tmp_path, CHANNELS, matrix="T3")
    truncate(nisar.write(folder, CHANNELS, METADATA))
    ceos.write(folder / "order", CHANNELS, METADATA)
    scene = open_scene(folder)
    assert_pixels(scene)
    assert [note.text.partition(" was passed")[0] for note in described(scene).assumptions] == [
        "scene.h5",
        "T3",
    ]
    for note, file in zip(described(scene).assumptions, ["scene.h5", "T3"], strict=True):
        assert (note.code, note.values["file"]) == ("product-passed-over", file)
        assert note.text.endswith(f": {note.values['cause']}.")


def test_an_error_page_beside_loose_rasters_is_named(tmp_path):
    rasters.write(tmp_path, CHANNELS)
    (tmp_path / "{0}.h5").write_text(PAGES[0])
    scene = open_scene(tmp_path)
    assert noted(scene, "error-page-found") == {"file": "{0}.h5"}
    assert "{0}.h5 is a saved error page." in scene.assumptions


def test_archives_beside_a_product(tmp_path):
    folder = tmp_path / "downloads"
    ceos.write(folder / "first", CHANNELS, METADATA)
    shutil.make_archive(folder / "order", "zip", folder / "first")
    assert not described(open_scene(folder)).assumptions
    ceos.write(tmp_path / "other", CHANNELS, METADATA, mission="ALOS")
    shutil.make_archive(folder / "second", "zip", tmp_path / "other")
    assert "second.zip may hold another" in described(open_scene(folder)).assumptions[0].text
    assert noted(open_scene(folder), "another-scene-nearby") == {"file": "second.zip"}
    truncate(one(folder, "IMG-VV*"))
    with pytest.raises(ProductError, match=r"2 scenes \(order\.zip, second\.zip"):
        open_scene(folder)
    truncate(folder / "second.zip")
    assert open_scene(folder).attrs["source"] == str(folder / "order.zip")
