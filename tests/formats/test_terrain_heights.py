"""The terrain height that each product states."""

import h5py
import netCDF4
import numpy as np
import pytest

from frmap import open_scene
from frmap.formats import uavsar as uavsar_reader
from frmap.formats.nisar.annotation import shared_metadata
from frmap.formats.nisar.layout import Layout
from tests.products import biomass, dimap, nisar, nisar_geocoded, uavsar
from tests.products.nisar_cubes import add_polygon
from tests.products.sample import CHANNELS, METADATA, described

REFERENCE = "processingInformation/parameters/referenceTerrainHeight"


def height_of(path):
    found = described(open_scene(path))
    assert found.geometry_fault is None
    return found.terrain_height_m


@pytest.mark.parametrize(
    ("reference", "height"), [([3900.0, np.nan, 4100.0], 4000), ([0.0, 0.0], 300), (b"None", 300)]
)
def test_an_rslc_has_its_reference_height_or_else_its_outlines(tmp_path, reference, height):
    path = nisar.write(tmp_path, CHANNELS, METADATA)
    add_polygon(path, METADATA, CHANNELS["hh"].shape)
    with h5py.File(path, "r+") as file:
        file[f"science/LSAR/RSLC/metadata/{REFERENCE}"] = reference
    assert height_of(path) == height


def test_a_gslc_whose_own_layer_is_empty_has_its_sources_height(tmp_path):
    path = nisar_geocoded.write_gslc(tmp_path, CHANNELS, METADATA)
    with h5py.File(path, "r+") as file:
        file[f"science/LSAR/GSLC/metadata/{REFERENCE}"] = np.full((3, 3), np.nan)
        file[f"science/LSAR/GSLC/metadata/sourceData/{REFERENCE}"] = [1200.0, 1300.0]
    assert height_of(path) == 1250


def test_isce3s_zeros_are_no_height(real_data, rio_branco):
    for path in (rio_branco, real_data / "isce3" / "gcov_left_gap.h5"):
        assert height_of(path) is None


def test_real_uavsar_headers(real_data):
    with h5py.File(real_data / "nisar" / "SanAnd_129.h5") as file:
        layout = Layout(root="/science/LSAR", kind="SLC", band="A")
        assert shared_metadata(file, layout, "").terrain_height_m == 799
    for site, height in (("lowman", 1722), ("winnip", 245)):
        fields = uavsar_reader.read_annotation(next(real_data.glob(f"uavsar/{site}*.ann")))
        assert uavsar_reader.describe(fields, (), ()).terrain_height_m == height


@pytest.mark.parametrize(("text", "height"), [("0.24464E+03", 245), ("N/A", None), ("-1e4", None)])
def test_uavsar(tmp_path, text, height):
    path = uavsar.write(tmp_path, CHANNELS, METADATA)
    path.write_text(f"{path.read_text()}Global Average Terrain Height (m) = {text}\n")
    assert height_of(path) == height


@pytest.mark.parametrize(("stated", "height"), [(2500.0, 2500), (0.0, None), (99999.0, None)])
def test_snap(tmp_path, stated, height):
    assert height_of(dimap.write(tmp_path, CHANNELS, METADATA, avg_scene_height=stated)) == height


def test_biomass_has_the_mean_of_its_table(tmp_path):
    product = biomass.write(tmp_path, CHANNELS, METADATA)
    assert height_of(product) is None
    with netCDF4.Dataset(product / "annotation" / f"{biomass.STEM}_lut.nc", "w") as file:
        axes = {"relativeAzimuthTimeRGC": 1001, "slantRangeTimeRGC": 3}
        for name, size in axes.items():
            file.createDimension(name, size)
        table = file.createGroup("geometry").createVariable("height", "f4", tuple(axes))
        table[:] = np.linspace(3000, 5000, 1001)[:, None] * np.ones(3)
        table[:, 0] = biomass.NO_DATA
    assert height_of(product) == 4000
