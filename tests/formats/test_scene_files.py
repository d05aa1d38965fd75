from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from frmap.errors import OutputError, ProductError
from frmap.findings import finding
from frmap.formats.geotiff_writer import write_scene_geotiff
from frmap.formats.opening import open_scene
from frmap.formats.polsarpro import write_polsarpro
from frmap.scene.dataset import source_of
from tests.products import polsarpro, rasters
from tests.products.common import gdal, gdal_pixels, write_with_gdal
from tests.products.sample import CHANNELS, METADATA, assert_metadata, described, edit, noted
from tests.reference import as_dataset

WRITERS = pytest.mark.parametrize("write", [write_polsarpro, write_scene_geotiff])


@pytest.fixture(autouse=True)
def _many_small_strips(monkeypatch):
    monkeypatch.setattr("frmap.scene.strips._HELD_PIXELS", 150)
    monkeypatch.setattr("frmap.scene.strips._STREAMED_PIXELS", 150)
    monkeypatch.setattr("frmap.storage.bands._TILE_PIXELS", 256)
    monkeypatch.setattr("frmap.formats.geotiff_writer._STRIP_PIXELS", 110)


@pytest.fixture
def scene():
    note = finding("uncoded-note", text="Ω <is> & 'odd'")
    metadata = replace(METADATA, faraday_corrected=True, assumptions=(note,))
    return as_dataset(CHANNELS).assign_attrs(metadata.to_attrs(), note=np.float32(1.5))


def read_by_gdal(target):
    if target.is_dir():
        return [gdal_pixels(target / f"{name}.bin")[0] for name in ("s11", "s21", "s12", "s22")]
    with gdal(target) as file:
        assert file.descriptions == ("HH", "HV", "VH", "VV")
        return file.read()


@WRITERS
@pytest.mark.parametrize("origin", ["memory", "chunks", "big-endian", "tiles"])
def test_gdal_reads_the_pixels(tmp_path, scene, write, origin):
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16}
    if origin == "chunks":
        scene = scene.chunk(azimuth=9, range=8)
    elif origin != "memory":
        options = tiles if origin == "tiles" else {"driver": "VRT"}
        scene = open_scene(rasters.write(tmp_path / "in", CHANNELS, **options))
    write(scene, tmp_path / "out")
    np.testing.assert_array_equal(read_by_gdal(tmp_path / "out"), list(CHANNELS.values()))


@WRITERS
@pytest.mark.parametrize("step", [1, 3])
def test_metadata_and_positions_come_back(tmp_path, scene, write, step):
    part = scene.assign_coords(azimuth=range(37), range=range(21)).isel(
        azimuth=slice(5, 30, step), range=slice(2, None)
    )
    write(part, tmp_path / "out")
    back = open_scene(tmp_path / "out")
    xr.testing.assert_equal(back, part)
    assert_metadata(back)
    found = described(back)
    assert (found.faraday_corrected, found.source) == (True, str(tmp_path / "out"))
    assert (found.assumptions, back.attrs["note"]) == (described(scene).assumptions, 1.5)


def test_a_geotiff_cropped_by_another_tool_loses_its_geometry_only(tmp_path, scene):
    write_scene_geotiff(scene, tmp_path / "out.tif")
    with gdal(tmp_path / "out.tif") as file:
        crop = write_with_gdal(tmp_path / "crop.tif", file.read()[:, 4:], file.descriptions)
        with gdal(crop, "r+") as cropped:
            cropped.update_tags(**file.tags())
    found = described(open_scene(crop))
    assert (found.start_time, found.faraday_corrected) == (None, True)
    assert "cut or resampled" in found.assumptions[-1].text
    assert noted(found, "image-resized") == {}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [('"format_version": 1', '"format_version": 2', "newer frmap"), ('"attrs"', "", "damaged")],
)
def test_a_newer_or_damaged_record_is_refused(tmp_path, scene, old, new, cause):
    write_polsarpro(scene, tmp_path / "out")
    edit(tmp_path / "out" / "frmap.json", old, new)
    with pytest.raises(ProductError, match=cause):
        open_scene(tmp_path / "out")


@WRITERS
def test_nothing_is_overwritten(tmp_path, scene, write):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(OutputError, match="cannot be written"):
        write(scene, tmp_path / "out")
    assert (tmp_path / "out").read_text() == "mine"


@WRITERS
def test_a_covariance_scene_is_refused(tmp_path, write):
    scene = open_scene(polsarpro.write(tmp_path, CHANNELS, matrix="C4"))
    with pytest.raises(OutputError, match="covariance scene"):
        write(scene, tmp_path / "out")


@pytest.mark.parametrize("title", ["", "a", "ab", "abc"])
def test_a_written_geotiff_is_read_in_place(tmp_path, scene, title):
    write_scene_geotiff(scene.assign_attrs(title=title), tmp_path / "out.tif")
    blocks = source_of(open_scene(tmp_path / "out.tif")).read(slice(3, 30), slice(2, 9))
    assert not any(block.flags.writeable for block in blocks)
