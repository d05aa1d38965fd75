from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from frmap.errors import SceneError
from frmap.findings import finding
from frmap.formats.opening import open_scene
from frmap.scene.metadata import Metadata
from tests.products import netcdf
from tests.products.sample import (
    CHANNELS,
    METADATA,
    assert_metadata,
    assert_pixels,
    described,
    only,
)
from tests.reference import as_dataset

PAIRS = ("{}_re", "{}_im")
PACKED = {"dtype": "int16", "scale_factor": 2e-4, "_FillValue": -32768}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"engine": "h5netcdf"},
        {"format": "NETCDF3_64BIT"},
        {"pairs": PAIRS},
        {"pairs": ("I_{}", "Q_{}"), "engine": "scipy"},
        {"encoding": {name: {"zlib": True, "chunksizes": (8, 8)} for name in CHANNELS}},
    ],
    ids=str,
)
def test_pixels_and_attributes_come_back(tmp_path, options):
    pytest.importorskip({"h5netcdf": "h5netcdf"}.get(options.get("engine"), "netCDF4"))
    notes = finding("uncoded-note", text="Ω is one-way."), finding("iq-order-assumed")
    metadata = replace(METADATA, faraday_corrected=True, assumptions=notes)
    path = netcdf.write(tmp_path, CHANNELS, metadata, **options)
    scene = open_scene(path)
    assert_pixels(scene)
    assert_metadata(scene)
    found = described(scene)
    assert (found.source, found.faraday_corrected) == (str(path), True)
    assert found.assumptions == metadata.assumptions


@pytest.mark.parametrize("engine", ["netcdf4", "scipy"])
def test_packed_pairs_agree_with_xarray(tmp_path, engine):
    channels = {name.upper(): pixels.copy() for name, pixels in CHANNELS.items()}
    channels["HV"][4] = np.nan
    encoding = {pattern.format(name): PACKED for name in channels for pattern in PAIRS}
    path = netcdf.write(tmp_path, channels, METADATA, pairs=PAIRS, engine=engine, encoding=encoding)
    theirs = xr.load_dataset(path)
    assert theirs.HV_re[4].isnull().all()
    assert_pixels(open_scene(path), {"hv": theirs.HV_re + 1j * theirs.HV_im}, atol=1e-6)


def test_positions_and_axes_are_kept(tmp_path):
    scene = as_dataset(CHANNELS).assign_coords(azimuth=100 + 2 * np.arange(37))
    scene.transpose().assign_attrs(title="Río").to_netcdf(tmp_path / "a.nc", auto_complex=True)
    opened = open_scene(tmp_path)
    assert_pixels(opened)
    np.testing.assert_array_equal(opened.azimuth, scene.azimuth)
    assert opened.attrs["title"] == "Río"


def test_one_file_to_a_channel(tmp_path):
    for name in CHANNELS:
        netcdf.write(tmp_path, only(name), Metadata()).rename(tmp_path / f"{name}.nc")
    assert_pixels(open_scene(tmp_path))


@pytest.mark.parametrize(
    ("channels", "cause"),
    [(only("hh", "hv"), "lacks vh, vv"), ({n: abs(p) for n, p in CHANNELS.items()}, "real-valued")],
)
def test_refusals(tmp_path, channels, cause):
    with pytest.raises(SceneError, match=cause):
        open_scene(netcdf.write(tmp_path, channels, METADATA))
