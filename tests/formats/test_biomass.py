import shutil
from dataclasses import replace

import numpy as np
import pytest

from frmap.errors import FrmapError, ProductError
from frmap.formats.opening import open_scene
from tests.products import biomass
from tests.products.common import gdal_pixels
from tests.products.sample import (
    CHANNELS,
    METADATA,
    assert_metadata,
    assert_pixels,
    described,
    edit,
    noted,
    one,
    truncate,
)


@pytest.mark.parametrize(
    "compress", ["none", "deflate", "zstd", "lerc", "lerc_deflate", "lerc_zstd"]
)
def test_every_compression_gives_the_scene(tmp_path, compress):
    scene = open_scene(biomass.write(tmp_path, CHANNELS, METADATA, compress=compress))
    assert_pixels(scene, atol=1e-6)
    assert_metadata(scene)
    assert not described(scene).faraday_corrected


def test_lossy_pixels_agree_with_gdal(tmp_path):
    product = biomass.write(tmp_path, CHANNELS, METADATA, compress="lerc_zstd", max_z_error=0.01)
    theirs = dict(zip(CHANNELS, gdal_pixels(one(product, "*.vrt")), strict=True))
    assert 1e-3 < np.abs(theirs["hh"] - CHANNELS["hh"]).max() < 0.05
    assert_pixels(open_scene(product), theirs, atol=1e-6)


def test_band_order_is_the_annotations_and_no_data_is_nan(tmp_path):
    channels = {name: pixels.copy() for name, pixels in CHANNELS.items()}
    channels["hv"][3:5] = np.nan
    order = ["vv", "vh", "hv", "hh"]
    scene = open_scene(biomass.write(tmp_path, channels, METADATA, order=order, nodata=None))
    assert_pixels(scene, channels, atol=1e-6)
    assert described(scene).channel_origin[1] == "band 3 (HV)"


def test_correction_and_agency_angle_are_carried(tmp_path):
    metadata = replace(METADATA, faraday_corrected=True, agency_faraday_deg=-31.5)
    product = biomass.write(tmp_path, CHANNELS, metadata)
    found = described(open_scene(product))
    assert (found.faraday_corrected, found.assumptions) == (True, ())
    assert found.agency_faraday_deg == pytest.approx(-31.5)

    truncate(one(product, "*_lut.nc"))
    edit(one(product, "*_annot.xml"), "Applied>true<", "Applied><")
    found = described(open_scene(product))
    assert (found.faraday_corrected, found.agency_faraday_deg) == (True, None)
    assert len(found.assumptions) == 2
    assert noted(found, "correction-assumed") == {"mission": "BIOMASS", "corrected": True}
    table = {"file": one(product, "*_lut.nc").name, "problem": "unreadable", "removed": False}
    assert noted(found, "agency-table-unusable") == table
    assert found.assumptions[1].text.endswith("read, so the agency's own angle is not known.")


@pytest.mark.parametrize(
    ("pattern", "old", "new", "cause"),
    [
        ("*_annot.xml", ">SCS<", ">DGM<", "DGM product"),
        ("*_annot.xml", "Lines>37", "Lines>36", "annotation says"),
        ("*_annot.xml", "<polarisation>VH</polarisation>", "", "lacks vh"),
        ("*_annot.xml", 'units="Hz">1270', 'units="Hz">-1270', "frequency_hz"),
        ("*_orb.xml", "EARTH_FIXED", "TRUE_OF_DATE", "Ref_Frame"),
    ],
)
def test_refusals(tmp_path, pattern, old, new, cause):
    product = biomass.write(tmp_path, CHANNELS, METADATA)
    edit(one(product, pattern), old, new)
    with pytest.raises(FrmapError, match=cause):
        open_scene(product)


def test_a_product_without_images_says_so(tmp_path):
    product = biomass.write(tmp_path, CHANNELS, METADATA)
    shutil.rmtree(product / "measurement")
    with pytest.raises(ProductError, match="monitoring products"):
        open_scene(product)
