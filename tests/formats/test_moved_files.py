"""Products whose files were moved or packed by hand, and the files beside loose rasters."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import frmap
from frmap import open_scene
from frmap.errors import FrmapError, ProductError
from tests.findings.found import codes
from tests.formats.test_biomass_delivered import ERROR_PAGE, assert_no_tec, assert_total, delivered
from tests.products import biomass, ceos, dimap, nisar, rasters, saocom, uavsar
from tests.products.common import write_with_gdal
from tests.products.sample import CHANNELS, METADATA, assert_pixels, described, noted, one, truncate
from tests.products.witnesses import mapped

pytestmark = pytest.mark.filterwarnings("ignore::frmap.errors.FrmapWarning")


@pytest.fixture(autouse=True)
def _own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("FRMAP_CACHE", str(tmp_path_factory.mktemp("cache")))


def flattened(product, folder):
    folder.mkdir(exist_ok=True)
    for file in product.rglob("*"):
        if file.is_file():
            shutil.copy(file, folder)
    return folder


@pytest.fixture
def flat(tmp_path):
    return flattened(delivered(tmp_path / "esa"), tmp_path / "downloads")


@pytest.mark.parametrize("with_vrt", [True, False])
def test_biomass_in_one_folder(flat, with_vrt):
    if not with_vrt:
        one(flat, "*.vrt").unlink()
    assert_total(mapped(flat))


def test_any_file_of_a_flat_product_stands_for_it(tmp_path, flat):
    packed = shutil.make_archive(tmp_path / "packed", "zip", flat)
    for path in (packed, *flat.iterdir()):
        read = described(open_scene(path))
        assert (read.product_format, bool(read.orbit)) == ("BIOMASS L1a SCS", True), path
        assert read.agency_faraday_table is not None
    frmap.save_scene(open_scene(flat), flat / "beside.zarr")


@pytest.mark.parametrize("moved", ["*_annot.xml", "*_orb.xml", "*_lut.nc", "*_abs.tiff"])
def test_one_file_of_biomass_moved_to_the_top(tmp_path, moved):
    product = delivered(tmp_path)
    shutil.move(one(product, moved), product)
    read = described(open_scene(product))
    assert read.orbit is not None
    assert read.agency_faraday_table is not None


def test_two_products_in_one_folder(flat):
    for file in list(flat.glob(f"{biomass.STEM}_*")):
        shutil.copy(file, flat / file.name.replace("f034", "f035"))
    with pytest.raises(ProductError, match="holds 2 scenes"):
        open_scene(flat)
    assert "f035_annot" in open_scene(one(flat, "*f035_i_abs.tiff")).attrs["source"]


def test_the_images_of_a_damaged_flat_product_are_not_loose_rasters(flat):
    truncate(one(flat, "*_annot.xml"))
    for path in (flat, one(flat, "*.vrt")):
        with pytest.raises(ProductError, match="not well-formed"):
            open_scene(path)


@pytest.mark.parametrize("annotation", [None, ERROR_PAGE])
def test_biomass_images_without_their_annotation_give_no_tec(flat, annotation):
    flown = replace(described(open_scene(flat)), agency_faraday_table=None, faraday_corrected=False)
    file = one(flat, "*_annot.xml")
    file.unlink() if annotation is None else file.write_text(annotation)
    scene = open_scene(one(flat, "*.vrt").rename(flat / "renamed.vrt"))
    assert noted(scene, "annotation-missing")["file"].startswith(biomass.STEM)
    assert_no_tec(mapped(scene.assign_attrs(flown.to_attrs() | scene.attrs)), "its annotation")


@pytest.mark.parametrize(
    ("writer", "image", "header"), [(saocom, "slc*hh", "slc*hh.xml"), (dimap, "i_HH.img", "*.dim")]
)
def test_other_products_in_one_folder(tmp_path, writer, image, header):
    expected = described(open_scene(writer.write(tmp_path / "whole", CHANNELS, METADATA)))
    flat = flattened(tmp_path / "whole", tmp_path / "flat")
    for path in (flat, one(flat, image)):
        assert_pixels(scene := open_scene(path))
        assert described(scene).orbit.to_json() == expected.orbit.to_json()
    truncate(one(flat, header))
    with pytest.raises(ProductError, match="not well-formed"):
        open_scene(flat)


def test_another_tools_header_beside_an_image_stands_for_the_product(tmp_path):
    uavsar.write(tmp_path, CHANNELS, METADATA)
    for image in list(tmp_path.glob("*.slc")):
        entries = "samples = 21\nlines = 37\nbands = 1\ndata type = 6\nbyte order = 0"
        image.with_suffix(".slc.hdr").write_text(f"ENVI\n{entries}\n")
    assert described(open_scene(one(tmp_path, "*.hdr"))).airborne


def with_tables(folder, gains=(1500, 3750, 3750, 1500)):
    """JAXA's GeoTIFFs, whose columns are whole numbers that the table's factors have scaled."""
    for (name, pixels), gain in zip(CHANNELS.items(), gains, strict=True):
        stem, factors = f"{name.upper()}-ALOS2-HBQR1.1__D", np.linspace(gain, 0.9 * gain, 21)
        counts = np.round([pixels.real * factors, pixels.imag * factors]).astype(np.int16)
        write_with_gdal(folder / f"IMG-{stem}.tif", counts)
        (folder / f"LUT-{stem}.txt").write_text("".join(f"{x:.7E}\n" for x in (0, *factors)))
    return folder


def test_tables_are_applied_and_named_if_the_angle_depends_on_them(tmp_path):
    scene = open_scene(with_tables(tmp_path / "unlike"))
    assert_pixels(scene, atol=1e-3)
    assert "LUT-HV" in noted(scene, "gain-tables-applied")["files"]
    part = open_scene(tmp_path / "unlike", subset=np.s_[3:9, 5:20])
    assert_pixels(part, {name: x[3:9, 5:20] for name, x in CHANNELS.items()}, atol=1e-3)
    frmap.save_scene(scene, tmp_path / "converted.zarr")
    result = frmap.retrieve(open_scene(tmp_path / "converted.zarr"), window=8, self_calibrate=None)
    assert codes(result, "gain") == ["gain-tables-applied"]
    alike = open_scene(with_tables(tmp_path / "alike", [1500] * 4))
    assert_pixels(alike, atol=1e-3)
    assert [note.code for note in described(alike).assumptions] == ["iq-order-assumed"]


@pytest.mark.parametrize(
    ("text", "reason"),
    [(None, "have none"), ("0 1 1", "21 columns"), ("5 " * 22, "offset"), ("<html>", "numbers")],
)
def test_a_table_that_cannot_be_applied_is_named(tmp_path, text, reason):
    table = one(with_tables(tmp_path), "LUT-VH*")
    table.unlink() if text is None else table.write_text(text)
    scene = open_scene(tmp_path)
    assert reason in noted(scene, "scaling-not-applied")["reason"]
    assert (scene.hh.values.real % 1 == 0).all()


@pytest.mark.parametrize("layout", ["complex", "stack"])
@pytest.mark.parametrize(
    "name", ["lutSigma.xml", "GF3.meta.xml", "calibration-hv.xml", "LUT-HH.txt"]
)
def test_other_files_that_may_rescale_are_named(tmp_path, layout, name):
    path = rasters.write(tmp_path, CHANNELS, layout=layout)
    for harmless in ("summary.txt", "solution.txt", "locality.xml"):
        (tmp_path / harmless).write_text("text")
    (tmp_path / name).write_text("1")
    assert noted(open_scene(path), "scaling-not-applied")["files"] == name


@pytest.mark.parametrize("driver", ["GTiff", "ENVI"])
def test_the_scale_in_an_aux_file_is_applied(tmp_path, driver):
    rasters.write(tmp_path, CHANNELS | {"hv": 4 * CHANNELS["hv"]}, driver=driver)
    band = '<PAMRasterBand band="1"><Scale>0.25</Scale></PAMRasterBand>'
    auxiliary = tmp_path / f"scene_HV{rasters.SUFFIXES[driver]}.aux.xml"
    auxiliary.write_text(f"<PAMDataset>{band}</PAMDataset>")
    assert_pixels(open_scene(tmp_path))


@pytest.mark.parametrize(
    ("kind", "sent"),
    list(
        zip(
            ["nisar", "nisar", "complex", "iq files", "stack", "zarr", "netcdf", "ceos"],
            "rlrlrrlc",
            strict=True,
        )
    ),
)
def test_compact_polarisation_is_named(tmp_path, kind, sent):
    pair = {f"{sent}h": CHANNELS["hh"], f"{sent}v": CHANNELS["hv"]}
    dataset = xr.Dataset({name.upper(): (("y", "x"), x) for name, x in pair.items()})
    path = tmp_path
    if kind == "nisar":
        nisar.write(tmp_path, pair, METADATA, root="SSAR")
    elif kind == "zarr":
        dataset.to_zarr(tmp_path / "s.zarr", consolidated=False)
    elif kind == "netcdf":
        dataset.to_netcdf(path := tmp_path / "s.nc", auto_complex=True)
    elif kind == "ceos":
        ceos.write(tmp_path, {name: CHANNELS[name] for name in ("hh", "hv")}, METADATA)
        for image in list(tmp_path.rglob("IMG-H*")):
            image.rename(image.with_name(image.name.replace("IMG-H", f"IMG-{sent.upper()}")))
    else:
        path = rasters.write(tmp_path, pair, layout=kind)
    with pytest.raises(FrmapError, match=rf"compact polarisation \({sent.upper()}H and"):
        open_scene(path)


def test_an_archive_that_is_nested_too_deeply_says_so(tmp_path):
    inner = rasters.write(tmp_path / "0", CHANNELS)
    for depth in (1, 2, 3):
        shutil.make_archive(tmp_path / str(depth) / f"p{depth}", "zip", inner)
        inner = tmp_path / str(depth)
    assert_pixels(open_scene(tmp_path / "2"))
    with pytest.raises(ProductError, match=r"p3\.zip: .*nested more than 2 deep \(p1\.zip"):
        open_scene(inner)
