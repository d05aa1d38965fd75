"""Channels in rasters that have their own georeferencing."""

from dataclasses import replace

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rioxarray  # noqa: F401 (registers the .rio accessor)
import xarray as xr
from pyproj import CRS, Transformer
from rasterio import Affine
from rasterio.control import GroundControlPoint

import frmap
from frmap import open_scene
from frmap.errors import ProductError, SettingsError
from frmap.formats.mask_raster import read_mask
from frmap.geometry.acquisition import acquisition_metadata
from frmap.geometry.map_grid import places_of
from tests.formats.test_nisar_delivered import PASS
from tests.jobs import contents
from tests.products import dimap, rasters
from tests.products.common import gdal, write_with_gdal
from tests.products.nisar_cubes import Map
from tests.products.nisar_geocoded import write_gslc
from tests.products.sample import CHANNELS, METADATA, assert_pixels, described, noted
from tests.reference import rotated_channels

pytestmark = pytest.mark.filterwarnings("ignore::frmap.errors.FrmapWarning")

UTM = {"crs": "EPSG:32733", "transform": Affine(30, 0, 400_000, 0, -20, 8_100_000)}
GRIDS = {
    "utm": UTM,
    "south up": UTM | {"transform": Affine(30, 0, 400_000, 0, 20, 8_100_000)},
    "east first": UTM | {"transform": Affine(-30, 0, 400_000, 0, -20, 8_100_000)},
    "polar": {"crs": "EPSG:3031", "transform": Affine(30, 0, -300, 0, -30, 900_000)},
    "antimeridian": {"crs": "EPSG:4326", "transform": Affine(0.01, 0, 179.9, 0, -0.01, -30)},
}
KEYS = ("frequency_hz", "time", "latitude", "longitude", "incidence", "altitude", "heading", "look")


def centres(transform, rows, columns):
    a, b, left, d, e, top = transform[:6]
    return left + a * (columns + 0.5) + b * (rows + 0.5), top + d * (columns + 0.5) + e * (
        rows + 0.5
    )


def assert_placed(scene, crs, transform, first=(0, 0)):
    """Each pixel lies where GDAL and pyproj put it, if the scene begins at the pixel `first`."""
    rows, columns = np.indices(scene.hh.shape)
    to_degrees = Transformer.from_crs(crs, 4326, always_xy=True).transform
    expected = to_degrees(*centres(transform, rows + first[0], columns + first[1]))
    positions = scene.azimuth.values[:, None], scene.range.values
    assert described(scene).geocoded
    found = places_of(described(scene).map_grid, *positions)[::-1]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


def as_dataset(crs, transform):
    x, y = centres(transform, 0, np.arange(21))[0], centres(transform, np.arange(37), 0)[1]
    variables = {name: (("y", "x"), pixels) for name, pixels in CHANNELS.items()}
    return xr.Dataset(variables, {"y": y, "x": x}).rio.write_crs(crs).rio.write_transform(transform)


@pytest.mark.parametrize("heading", [-12, 192])
@pytest.mark.parametrize(("latitude", "longitude"), [(44.5, -90), (-35, 147)])
def test_a_gslc_and_geotiffs_cut_from_it_give_one_map(tmp_path, latitude, longitude, heading):
    place = {"latitude": latitude, "longitude": longitude, "heading": heading}
    flown = replace(PASS, range_spacing=800.0, azimuth_spacing=1250.0, **place)
    metadata = acquisition_metadata(flown, np.arange(64), np.arange(64))
    degrees = np.sign(latitude) * (7 + np.add.outer(np.arange(64) / 32, np.arange(64) / 64))
    grid = Map.around(longitude, latitude, (64, 64), 1000.0)
    gslc = write_gslc(tmp_path, rotated_channels((64, 64), degrees), metadata, grid=grid)
    corner = Affine(1000, 0, grid.x[8] - 500, 0, -1000, grid.y[16] + 500)
    for name in map(str.upper, CHANNELS):
        with gdal(f'HDF5:"{gslc}"://science/LSAR/GSLC/grids/frequencyA/{name}') as layer:
            part = layer.read(window=((16, 64), (8, 56)))
        write_with_gdal(tmp_path / "cut" / f"{name}.tif", part, crs=grid.epsg, transform=corner)
    cut = frmap.with_acquisition(open_scene(tmp_path / "cut"), **{k: vars(flown)[k] for k in KEYS})
    found, expected = (
        frmap.retrieve(scene, window=16, self_calibrate=None)
        for scene in (cut, open_scene(gslc, subset=np.s_[16:, 8:56]))
    )
    limits = {"faraday": 1e-5, "latitude": 1e-6, "longitude": 1e-6, "vtec": 0.01}
    for name, limit in (limits | {"pierce_latitude": 1e-3, "pierce_longitude": 1e-3}).items():
        assert abs(found[name].values - expected[name].values).max() < limit, name


@pytest.mark.parametrize(("layout", "grid"), [("iq files", "utm"), *(("stack", g) for g in GRIDS)])
def test_geotiffs(tmp_path, layout, grid):
    scene = open_scene(rasters.write(tmp_path, CHANNELS, layout=layout, **GRIDS[grid]))
    assert_pixels(scene)
    assert_placed(scene, **GRIDS[grid])
    assert noted(scene, "product-geocoded") == {}


@pytest.mark.parametrize(
    ("grid", "options"),
    [
        ("utm", {"driver": "ENVI"}),
        ("antimeridian", {"driver": "ENVI"}),
        ("antimeridian", {"driver": "ISCE"}),
        ("utm", {"profile": "BASELINE"}),
        ("utm", {"profile": "BASELINE", "tfw": "YES"}),
    ],
)
def test_headers_and_sidecars(tmp_path, grid, options):
    rasters.write(tmp_path, CHANNELS, **GRIDS[grid], **options)
    for image in tmp_path.glob("*.tif") if "tfw" in options else ():
        image.with_suffix(".prj").write_text(CRS(UTM["crs"]).to_wkt("WKT1_ESRI"))
    for auxiliary in () if options == {"profile": "BASELINE"} else tmp_path.glob("*.aux.xml"):
        auxiliary.unlink()
    before = contents(tmp_path)
    assert_placed(open_scene(tmp_path), **GRIDS[grid])
    assert contents(tmp_path) == before


def test_a_vrt_has_its_own_grid_or_that_of_its_source(tmp_path):
    stack = rasters.write(tmp_path, CHANNELS, layout="stack", **UTM)
    rasterio.shutil.copy(stack, tmp_path / "whole.vrt", driver="VRT")
    with gdal(tmp_path / "whole.vrt", "r+") as file:
        file.crs, file.transform = GRIDS["polar"].values()
    assert_placed(open_scene(tmp_path / "whole.vrt"), **GRIDS["polar"])
    source = {
        "SourceFilename relativeToVRT=1": stack.name,
        "SrcRect xOff=3 yOff=5 xSize=9 ySize=8": "",
        "DstRect xOff=0 yOff=0 xSize=9 ySize=8": "",
    }
    bands = [{"SimpleSource": source | {"SourceBand": number}} for number in (1, 2, 3, 4)]
    cut = open_scene(rasters.write_vrt(tmp_path / "cut.vrt", (8, 9), bands))
    assert_placed(cut, **UTM, first=(5, 3))


@pytest.mark.parametrize("grid", ["south up", "antimeridian"])
@pytest.mark.parametrize("kind", ["netcdf", "classic", "transposed", "one band", "zarr"])
def test_netcdf_and_zarr_that_xarray_has_cut(tmp_path, kind, grid):
    dataset = as_dataset(**GRIDS[grid]).isel(y=slice(5, None), x=slice(3, None))
    path = tmp_path / "s.nc"
    if kind == "zarr":
        dataset.to_zarr(path := tmp_path / "s.zarr", consolidated=False)
    elif kind == "classic":
        parts = {f"{n}_{p}": getattr(x, p) for n, x in dataset.items() for p in ("real", "imag")}
        xr.Dataset(parts).to_netcdf(path, format="NETCDF3_CLASSIC")
    else:
        changed = {"transposed": dataset.transpose(), "one band": dataset.expand_dims("band")}
        changed.get(kind, dataset).to_netcdf(path, auto_complex=True)
    scene = open_scene(path)
    assert_pixels(scene, {name: pixels[5:, 3:] for name, pixels in CHANNELS.items()})
    assert_placed(scene, **GRIDS[grid], first=(5, 3))


def test_polsarpro_and_snap(tmp_path):
    for element, name in (("s11", "hh"), ("s12", "vh"), ("s21", "hv"), ("s22", "vv")):
        write_with_gdal(tmp_path / "S2" / f"{element}.tif", [CHANNELS[name]], **UTM)
    assert_placed(open_scene(tmp_path / "S2"), **UTM)
    main = dimap.write(tmp_path / "snap", CHANNELS, METADATA, is_terrain_corrected=1)
    for header in main.with_suffix(".data").glob("*.hdr"):
        entry = "map info = {UTM,1,1,400000,8100000,30,20,33,South,WGS-84}"
        header.write_text(f"{header.read_text()}\n{entry}\n")
    assert_placed(open_scene(main), **UTM)
    assert described(open_scene(main)).orbit is None


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"transform": Affine(24, 18, 400_000, 18, -24, 8_100_000)}, "rotated"),
        ({"crs": None}, "no CRS"),
        ({"crs": "+proj=laea +lat_0=-17 +lon_0=14.5"}, "EPSG code"),
        ({"crs": "EPSG:4326", "transform": Affine(0.1, 0, 10, 0, -0.1, 200)}, "not on the Earth"),
    ],
)
def test_a_grid_that_cannot_be_used_gives_no_place(tmp_path, changes, cause):
    scene = open_scene(rasters.write(tmp_path, CHANNELS, **UTM | changes))
    assert cause in noted(scene, "map-grid-unusable")["cause"]
    with pytest.raises(SettingsError, match="map grid is unknown"):
        frmap.with_acquisition(scene, **{key: vars(PASS)[key] for key in KEYS})


def test_a_layer_that_has_lost_its_grid_is_not_taken_for_radar_lines(tmp_path):
    for image in rasters.write(tmp_path, CHANNELS).glob("*.tif"):
        with gdal(image, "r+") as file:
            file.update_tags(1, grid_mapping="projection")
    assert "missing" in noted(open_scene(tmp_path), "map-grid-unusable")["cause"]


@pytest.mark.parametrize(
    "placeholder",
    [
        {"crs": "EPSG:4326", "transform": Affine(2, 0, 14, 0, 5, 30)},
        {"crs": "EPSG:32630", "transform": Affine(1, 0, 0.5, 0, -1, 0.5)},
        {"transform": Affine(4.7, 0, 800_000, 0, 3.2, 100)},
    ],
)
def test_placeholders_of_radar_geometry_are_no_map(tmp_path, placeholder):
    assert not described(open_scene(rasters.write(tmp_path, CHANNELS, **placeholder))).geocoded


def test_control_points_are_named(tmp_path):
    points = [GroundControlPoint(r, c, 14 + c / 99, r / 99) for r in (0, 37) for c in (0, 21)]
    scene = open_scene(rasters.write(tmp_path, CHANNELS, gcps=points, crs="EPSG:4326"))
    assert noted(scene, "control-points-unused") == {}
    assert not described(scene).geocoded


@pytest.mark.parametrize("other", [GRIDS["south up"], UTM | {"crs": "EPSG:32734"}, {}])
def test_channels_and_masks_on_other_grids_are_refused(tmp_path, other):
    scene = open_scene(rasters.write(tmp_path, CHANNELS, **UTM))
    mask = write_with_gdal(tmp_path / "mask" / "m.tif", np.ones((1, 37, 21), "u1"), **other or UTM)
    if other:
        with pytest.raises(ProductError, match="not on the scene's map grid"):
            read_mask(mask, scene, np.s_[:, :])
    else:
        assert read_mask(mask, scene, np.s_[2:12, :]).count == 210
    write_with_gdal(tmp_path / "scene_VH.tif", [CHANNELS["vh"]], **other)
    with pytest.raises(ProductError, match=r"scene_VH\.tif: is not on the same map grid"):
        open_scene(tmp_path)


def test_what_frmap_writes_keeps_its_place(tmp_path):
    scene = open_scene(rasters.write(tmp_path / "in", CHANNELS, **UTM), subset=np.s_[5:, 3:])
    for name in ("out.tif", "out.zarr"):
        frmap.save_scene(frmap.correct(scene, 1), tmp_path / name)
        assert_placed(again := open_scene(tmp_path / name), **UTM, first=(5, 3))
        assert int(again.azimuth[0]) == 5
    with gdal(tmp_path / "out.tif") as file:
        assert (file.crs.to_epsg(), file.xy(0, 0)) == (32733, centres(UTM["transform"], 5, 3))
        part, tags = file.read(window=((2, 20), (1, 9))), file.tags()
    moved = UTM | {"transform": Affine(30, 0, 400_120, 0, -20, 8_099_860)}
    with gdal(cut := write_with_gdal(tmp_path / "cut.tif", part, CHANNELS, **moved), "r+") as file:
        file.update_tags(**tags)
    assert_placed(open_scene(cut), **UTM, first=(7, 4))
    assert described(open_scene(cut)).faraday_corrected


def test_the_angle_is_written_on_the_map_even_without_a_pass(tmp_path):
    scene = open_scene(rasters.write(tmp_path / "in", CHANNELS, **GRIDS["south up"]))
    result = frmap.retrieve(scene, window=8, self_calibrate=None)
    frmap.save_result(result, tmp_path / "result")
    place = centres(
        GRIDS["south up"]["transform"], result.azimuth.values[2], result.range.values[1]
    )
    with rasterio.open(tmp_path / "result" / "faraday.tif") as file:
        assert file.crs.to_epsg() == 32733
        assert next(file.sample([place]))[0] == result.faraday.values[2, 1]
