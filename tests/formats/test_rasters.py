import numpy as np
import pytest
from rasterio.shutil import copy

from frmap.errors import FrmapError, ProductError, SceneError
from frmap.formats.opening import open_scene
from frmap.scene.dataset import source_of
from frmap.storage.tiff import open_tiff
from tests.products import rasters
from tests.products.common import gdal, gdal_pixels, write_with_gdal
from tests.products.sample import CHANNELS, assert_pixels, described, edit, noted, only

TILED = {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "deflate"}


@pytest.mark.parametrize("layout", ["complex", "iq bands", "iq files", "stack", "iq stack"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"interleave": "band", "endianness": "big", "blockysize": 5},
        TILED,
        {"driver": "ENVI", "interleave": "bip"},
        {"driver": "ISCE", "scheme": "BIL"},
    ],
    ids=str,
)
def test_what_gdal_wrote_is_read(tmp_path, layout, options):
    rasters.write(tmp_path, CHANNELS, layout=layout, **options)
    part = open_scene(tmp_path, subset=(slice(3, 37), slice(5, 20)))
    assert_pixels(part, {name: pixels[3:, 5:20] for name, pixels in CHANNELS.items()})


@pytest.mark.parametrize("dtype", ["complex_int16", "complex128"])
def test_other_complex_types(tmp_path, dtype):
    channels = {name: np.round(1000 * pixels) for name, pixels in CHANNELS.items()}
    assert_pixels(open_scene(rasters.write(tmp_path, channels, dtype=dtype)), channels)


@pytest.mark.parametrize("kind", ["CInt16", "CInt32"])
def test_complex_integers_agree_with_gdal(tmp_path, kind):
    rasters.write(tmp_path, CHANNELS, driver="VRT")
    theirs = {}
    for name in CHANNELS:
        vrt = tmp_path / f"scene_{name.upper()}.vrt"
        edit(vrt, "CFloat32", kind)
        theirs[name] = gdal_pixels(vrt)[0]
        with gdal(vrt) as file:
            copy(file, tmp_path / f"{name}.tif")
    assert_pixels(open_scene(vrt), theirs)
    assert_pixels(open_scene(tmp_path / "hh.tif"), theirs)


@pytest.mark.parametrize(
    "pattern", ["{}.tif", "imagery{}.TIFF", "río 1_{}_slc.tif", "L090{}_i.tif"]
)
@pytest.mark.parametrize("case", [str.upper, str.lower, str.title])
def test_channels_are_found_in_names(tmp_path, pattern, case):
    for name, pixels in CHANNELS.items():
        write_with_gdal(tmp_path / pattern.format(case(name)), [pixels])
    write_with_gdal(tmp_path / "withholding.tif", [CHANNELS["hh"].real])
    scene = open_scene(tmp_path)
    assert_pixels(scene)
    assert described(scene).channel_origin[2] == pattern.format(case("vh"))
    assert described(scene).assumptions == ()


def test_channels_may_be_given_one_by_one(tmp_path):
    paths = {
        name: write_with_gdal(tmp_path / f"{number}.tif", [CHANNELS[name]])
        for number, name in enumerate(CHANNELS)
    }
    assert_pixels(open_scene(**paths))
    with pytest.raises(ProductError, match="more than one channel"):
        open_scene(**paths | {"vh": paths["hv"]})
    write_with_gdal(paths["vv"], [CHANNELS["vv"][1:]])
    with pytest.raises(ProductError, match="36 x 21 pixels"):
        open_scene(**paths)


def test_band_names_beat_band_order(tmp_path):
    path = rasters.write(tmp_path, only("vv", "vh", "hv", "hh"), layout="stack")
    assert_pixels(open_scene(path))
    assert described(open_scene(path)).channel_origin == ("band 4", "band 3", "band 2", "band 1")
    rasters.write(tmp_path, CHANNELS, layout="stack", named=False)
    assert "in that order" in open_scene(path).assumptions
    assert noted(open_scene(path), "channel-order-assumed") == {"labels": "none"}
    write_with_gdal(path, list(only("hh", "vh", "hv", "vv").values()), ["s11", "s12", "s21", "s22"])
    assert_pixels(open_scene(path))
    assert noted(open_scene(path), "channel-order-assumed") == {"labels": "PolSARpro"}


@pytest.mark.parametrize("layout", ["iq bands", "iq stack"])
def test_unnamed_pairs_are_taken_as_i_and_q(tmp_path, layout):
    scene = open_scene(rasters.write(tmp_path, CHANNELS, layout=layout, named=False))
    assert noted(scene, "iq-order-assumed") == {}


def test_four_unlike_names_are_taken_as_one_scene(tmp_path):
    for prefix, name in zip(["one", "two", "three", "four"], CHANNELS, strict=True):
        write_with_gdal(tmp_path / f"{prefix}_{name}.tif", [CHANNELS[name]])
    assert noted(open_scene(tmp_path), "one-scene-assumed") == {}


@pytest.mark.parametrize("options", [{}, TILED, {"driver": "ENVI", "layout": "iq bands"}], ids=str)
def test_no_data_becomes_nan(tmp_path, options):
    filled = {name: np.where(np.eye(37, 21), -9999 - 9999j, p) for name, p in CHANNELS.items()}
    scene = open_scene(rasters.write(tmp_path, filled, nodata=-9999, **options))
    assert_pixels(scene, {n: np.where(np.eye(37, 21), np.nan, p) for n, p in CHANNELS.items()})


def test_thin_compressed_strips_are_read_in_large_tiles(tmp_path):
    scene = open_scene(rasters.write(tmp_path, CHANNELS, compress="zstd", blockysize=3))
    tiling = source_of(scene).tiling
    assert tiling.indivisible
    assert tiling.rows % 3 == 0
    assert 2**19 < tiling.rows * tiling.columns <= 2**20


def test_a_tiff_with_unwritten_blocks_is_refused(tmp_path):
    channels = CHANNELS | {"hv": CHANNELS["hv"] * (np.arange(37) < 16)[:, None] + 0}
    with pytest.raises(ProductError, match="truncated"):
        open_scene(rasters.write(tmp_path, channels, layout="iq files", sparse_ok=True, **TILED))


def test_two_dual_pol_scenes_are_not_taken_for_one(tmp_path):
    for prefix, name in zip("aabb", CHANNELS, strict=True):
        write_with_gdal(tmp_path / f"{prefix}_{name}.tif", [CHANNELS[name]])
    with pytest.raises(SceneError, match="not quad-pol"):
        open_scene(tmp_path)


def test_two_scenes_are_told_apart_by_file(tmp_path):
    for prefix in "ab":
        for name, pixels in CHANNELS.items():
            write_with_gdal(tmp_path / f"{prefix}_{name}.tif", [pixels])
    with pytest.raises(ProductError, match="2 scenes"):
        open_scene(tmp_path)
    assert described(open_scene(tmp_path / "b_vh.tif")).channel_origin[0] == "b_hh.tif"


@pytest.mark.parametrize(
    ("names", "cause"), [([""], "real-valued"), (["Amplitude", "Phase"], "neither one complex")]
)
def test_bands_that_are_not_i_and_q_are_refused(tmp_path, names, cause):
    for name, pixels in CHANNELS.items():
        write_with_gdal(tmp_path / f"{name}.tif", [abs(pixels)] * len(names), names)
    with pytest.raises(FrmapError, match=cause):
        open_scene(tmp_path)


@pytest.mark.parametrize("options", [{}, {"bigtiff": "yes"}, {"endianness": "big"}], ids=str)
def test_a_tiff_that_lost_only_its_last_tags_is_refused(tmp_path, options):
    channels = only("hh", "vh", "hv", "vv")
    path = rasters.write(tmp_path, channels, layout="stack", named=False, **options)
    with gdal(path, "r+") as file:
        file.descriptions = ("HH", "VH", "HV", "VV")  # GDAL appends these.
    assert_pixels(open_scene(path))
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ProductError, match="truncated"):
        open_scene(path)


@pytest.mark.parametrize("options", [{}, {"layout": "stack", "interleave": "band"}], ids=str)
def test_plain_tiffs_are_mapped(tmp_path, options):
    source = source_of(open_scene(rasters.write(tmp_path, CHANNELS, blockysize=5, **options)))
    assert not source.tiling.indivisible


def test_an_error_of_gdals_own_class_is_reported_as_damage(tmp_path):
    path = rasters.write(tmp_path, CHANNELS, layout="stack")
    with pytest.raises(ProductError, match="damaged"), open_tiff(path) as file:
        copy(file, tmp_path / "absent" / "copy.tif")


@pytest.mark.parametrize(
    "names",
    [
        ("A_HH", "A_HV", "B_VH", "B_VV"),
        ("HH", "HV", "VH_S", "VV_S"),
        ("w_freqA_HH", "x_freqA_HV", "y_freqB_VH", "z_freqB_VV"),
        ("S1_HH", "S2_HV", "S3_VH", "S4_VV"),
    ],
)
def test_frequencies_and_swaths_never_mix(tmp_path, names):
    paths = {
        channel: write_with_gdal(tmp_path / "files" / f"{name}.tif", [CHANNELS[channel]])
        for name, channel in zip(names, CHANNELS, strict=True)
    }
    stack = write_with_gdal(tmp_path / "stack.tif", list(CHANNELS.values()), names)
    for path in (tmp_path / "files", stack):
        with pytest.raises(FrmapError, match="not quad-pol"):
            open_scene(path)
    if names[0] != "A_HH":
        with pytest.raises(ProductError, match="different frequencies"):
            open_scene(**paths)


def test_bands_whose_names_all_differ_are_one_scene(tmp_path):
    names = [f"band {number}: {name}" for number, name in enumerate(CHANNELS)]
    assert_pixels(open_scene(write_with_gdal(tmp_path / "a.tif", list(CHANNELS.values()), names)))


def test_unnamed_amplitude_and_phase_are_not_taken_for_i_and_q(tmp_path):
    bands = [take(pixels) for pixels in CHANNELS.values() for take in (np.abs, np.angle)]
    with pytest.raises(ProductError, match="amplitude and phase"):
        open_scene(write_with_gdal(tmp_path / "a.tif", bands))


@pytest.mark.parametrize("options", [{}, {"layout": "stack"}, {"driver": "ENVI"}], ids=str)
def test_other_files_do_not_stop_a_product(tmp_path, options):
    rasters.write(tmp_path / "slc", CHANNELS, **options)
    for folder in (tmp_path, tmp_path / "slc"):
        for name in ("page.tif", "other_HH.tif", "page.nc", "page.dim", "scene.tif.aux.xml"):
            (folder / name).write_text("<!DOCTYPE html><html>Please log in</html>")
        (folder / "empty.nc").touch()
        (folder / "._scene.tif").write_bytes(b"\0\5\x16\7")
        for name, pixels in CHANNELS.items():
            write_with_gdal(folder / f"quicklook_{name}.tif", [abs(pixels).astype("u1")])
    for name, pixels in CHANNELS.items():
        write_with_gdal(folder / f"sigma0_{name}.tif", [abs(pixels)])
        (folder / f"scene_{name.upper()}.log").write_text("done")
        (folder / f"scene_{name.upper()}.tif.ovr").write_bytes(b"II*\0")
    write_with_gdal(folder / "rgb.tif", [abs(pixels)] * 3, ["HH", "HV", "VV"])
    assert_pixels(open_scene(tmp_path))


def test_a_set_of_files_does_not_hide_a_stack(tmp_path):
    rasters.write(tmp_path, CHANNELS)
    rasters.write(tmp_path, CHANNELS, layout="stack")
    with pytest.raises(ProductError, match="2 scenes"):
        open_scene(tmp_path)
