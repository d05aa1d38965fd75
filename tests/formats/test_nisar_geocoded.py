"""GSLC and GCOV files: their pixels, their geometry, and what is refused on a map."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
import rasterio
from pyproj import Transformer

import frmap
from frmap.errors import FrmapError, SceneError, SettingsError
from frmap.geometry.acquisition import acquisition_metadata
from frmap.geometry.rays import rays_of
from frmap.geometry.user_metadata import with_acquisition
from frmap.results.geotiff import write_geotiffs
from frmap.scene.dataset import CHANNELS, source_of, with_metadata
from pipelines.paper.trials import with_interference
from tests.formats.test_nisar_delivered import METADATA, PASS
from tests.jobs import frmap as command
from tests.products import nisar
from tests.products.nisar_cubes import Flight, Map, add_geolocation_grid, cartesian
from tests.products.nisar_geocoded import write_gcov, write_gslc
from tests.products.sample import assert_pixels, described, noise, noted
from tests.reference import rotated_channels

pytestmark = pytest.mark.filterwarnings("ignore::frmap.errors.FrmapWarning")

PIXELS = noise()
WIDE = replace(PASS, range_spacing=600.0, azimuth_spacing=900.0)
RADAR_SHAPE = (200, 200)


def matrices(channels):
    vectors = np.stack([channels[name] for name in CHANNELS], -1)
    return vectors[..., :, None] * vectors[..., None, :].conj()


def true_tec(y, x):
    return 25 + 4 * x - 3 * y


@pytest.fixture(scope="module")
def products(tmp_path_factory):
    """One squinted scene of 180 km as RSLC, GSLC and GCOV, and the truth at a place."""
    folder = tmp_path_factory.mktemp("three")
    ground = with_metadata(
        frmap.simulate(RADAR_SHAPE, 0.0, acquisition=WIDE, snr_db=None), doppler_centroid_hz=950.0
    )
    scene = frmap.simulate(base=ground, vtec=true_tec, snr_db=35).compute()
    metadata, channels = described(scene), {name: scene[name].values for name in CHANNELS}
    flight, grid = Flight(metadata), Map.around(PASS.longitude, PASS.latitude, (240, 240), 1000.0)
    line, sample = np.round(flight.pixel(*grid.places())).astype(int)
    inside = (line >= 0) & (line < 200) & (sample >= 0) & (sample < 200)
    mapped = {c: np.where(inside, x[line % 200, sample % 200], np.nan) for c, x in channels.items()}
    averaged = matrices(mapped).reshape(120, 2, 120, 2, 4, 4).mean((1, 3))
    halved = Map.around(PASS.longitude, PASS.latitude, (120, 120), 2000.0)
    cut = {"radar_shape": RADAR_SHAPE, "chunks": (64, 64)}
    paths = {
        "RSLC": nisar.write(folder / "rslc", channels, metadata),
        "GSLC": write_gslc(folder / "gslc", mapped, metadata, grid=grid, **cut),
        "GCOV": write_gcov(folder / "gcov", averaged, metadata, grid=halved, looks=4, **cut),
    }
    add_geolocation_grid(paths["RSLC"], metadata, RADAR_SHAPE)
    return paths, flight


@pytest.mark.parametrize("kind", ["RSLC", "GSLC", "GCOV"])
def test_one_scene_gives_one_tec(products, kind):
    paths, flight = products
    result = frmap.retrieve(frmap.open_scene(paths[kind]), window=8 if kind == "GCOV" else 16)
    line, sample = flight.pixel(result.longitude.values, result.latitude.values)
    inside = (np.minimum(line, sample) > 0) & (np.maximum(line, sample) < 199)
    error = (result.vtec.values - true_tec(line / 199, sample / 199))[inside]
    assert abs(error.mean()) < 0.03
    assert error.std() < 0.08
    assert kind == "RSLC" or np.isnan(result.vtec.values[0, 0])


@pytest.mark.parametrize(
    ("latitude", "longitude", "epsg", "spacing", "nodes_epsg"),
    [
        (43.5, -103, None, 6e3, None),
        (43.5, -103, None, 6e3, 32614),
        (-30, 179.9, None, 6e3, None),
        (-80, 20, 3031, 6e3, None),
        (-30, 179.9, 4326, 0.05, None),
    ],
)
def test_rays_are_the_beams_centre_even_in_empty_corners(
    tmp_path, latitude, longitude, epsg, spacing, nodes_epsg
):
    moved = replace(WIDE, latitude=latitude, longitude=longitude, heading=195.0)
    metadata = acquisition_metadata(moved, np.arange(200), np.arange(200))
    metadata = replace(metadata, doppler_centroid_hz=-950.0)
    grid = Map.around(longitude, latitude, (37, 29), spacing, epsg)
    nodes = nodes_epsg and Map.around(longitude, latitude, (60, 60), 5e3, nodes_epsg)
    path = write_gslc(tmp_path, PIXELS, metadata, grid=grid, nodes=nodes, radar_shape=RADAR_SHAPE)
    found = described(frmap.open_scene(path))
    assert found.doppler_centroid_hz == pytest.approx(-950, abs=1)
    rays, ground = rays_of(found, np.arange(37), np.arange(29)), cartesian(*grid.places(), 0.0)
    np.testing.assert_allclose(rays.ground, ground, atol=0.01, rtol=0)
    np.testing.assert_allclose(
        rays.platform - ground, Flight(metadata).seen(ground, -950)[1], 0, 30
    )


@pytest.mark.parametrize(
    "storage", [{}, {"shuffle": False}, {"chunks": None}, {"compression": "lzf"}]
)
def test_pixels_and_masks(tmp_path, storage):
    rng = np.random.default_rng(0)
    mask, flags = rng.choice([0, 1, 1, 2, 5, 255], (37, 29)), np.full((37, 29), 0x0F00, "u2")
    flags[30:] = 0x0500
    valid = (mask % 255 > 0) & (flags == 0x0F00)
    options = {"mask": mask, "exceptions": flags, "chunks": (16, 8)} | storage
    scene = frmap.open_scene(write_gslc(tmp_path / "gslc", PIXELS, METADATA, **options))
    assert_pixels(scene, {name: np.where(valid, x, np.nan) for name, x in PIXELS.items()})
    scene = frmap.open_scene(write_gcov(tmp_path, PIXELS, METADATA, looks=7.5, **options))
    found = scene.covariance.values
    np.testing.assert_allclose(found[valid], matrices(PIXELS)[valid], atol=1e-5)
    assert np.isnan(found[~valid][:, 0, 0]).all()
    assert (scene.attrs["looks"], scene.attrs["release"]) == (7.5, "P05023")
    assert source_of(scene) is not None


def test_looks_allow_for_oversampling(tmp_path):
    with h5py.File(path := write_gcov(tmp_path, PIXELS, METADATA, looks=12), "r+") as file:
        swath = file["science/LSAR/GCOV/metadata/sourceData/swaths/frequencyA"]
        swath.update(slantRangeSpacing=6.245676, processedRangeBandwidth=20e6)
    assert frmap.open_scene(path).attrs["looks"] == pytest.approx(10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"symmetrised": True}, "symmetrised GCOV"),
        ({"without": ["VHVH", "HHVH", "HVVH", "VHVV"]}, "symmetrised GCOV"),
        ({"without": ["HHHV", "HHVH", "HHVV", "HVVH", "HVVV", "VHVV"]}, "diagonal-only GCOV"),
        ({"without": ["HVVH"]}, "incomplete GCOV: it lacks HVVH"),
        ({"without": ["VHVH", "VVVV"]}, "not quad-pol"),
    ],
)
def test_a_gcov_without_the_rotation_is_refused(tmp_path, options, message):
    with pytest.raises(SceneError, match=message):
        frmap.open_scene(write_gcov(tmp_path, PIXELS, METADATA, **options))


@pytest.mark.parametrize("kind", ["GSLC", "GCOV"])
def test_geometry_survives_a_subset_saved_as_zarr(products, tmp_path, kind):
    whole = frmap.open_scene(products[0][kind])
    part = frmap.open_scene(products[0][kind], subset=(slice(40, 80), slice(48, 96)))
    frmap.save_scene(part, tmp_path / "part.zarr")
    found = frmap.retrieve(frmap.open_scene(tmp_path / "part.zarr"), window=8, step=8)
    expected = frmap.retrieve(whole, window=8, step=8).sel(azimuth=found.azimuth, range=found.range)
    np.testing.assert_allclose(found.deg_per_tecu, expected.deg_per_tecu, rtol=1e-5)
    np.testing.assert_allclose(found.latitude, expected.latitude, atol=1e-6)


@pytest.mark.parametrize(("window", "step"), [(16, None), ((9, 21), (3, 7)), (200, 200)])
def test_the_angles_geotiff_is_on_the_products_map(products, tmp_path, window, step):
    scene = frmap.open_scene(products[0]["GCOV"], subset=(slice(7, 110), slice(13, 120)))
    result = frmap.retrieve(scene, window=window, step=step)
    write_geotiffs(result, tmp_path)
    to_map = Transformer.from_crs(4326, 32613, always_xy=True).transform
    inner = result.isel(azimuth=slice(2, -2), range=slice(2, -2))
    x, y = to_map(inner.longitude.values.ravel(), inner.latitude.values.ravel())
    with rasterio.open(tmp_path / "faraday.tif") as file:
        assert file.crs.to_epsg() == 32613
        assert file.transform.e < 0
        found = [value[0] for value in file.sample(zip(x, y, strict=True))]
    np.testing.assert_array_equal(found, inner.faraday.values.ravel())


def test_what_needs_radar_axes_says_so(products, tmp_path):
    scene = frmap.open_scene(products[0]["GSLC"])
    assert "interference" in scene.attrs["assumptions"]
    assert noted(scene, "product-geocoded") == {}
    with pytest.raises(SceneError, match="dispersion needs the range spectrum"):
        frmap.retrieve(scene, window=16, ambiguity="dispersion")
    with pytest.raises(SettingsError, match="geocoded scene cannot be written as an RSLC"):
        frmap.save_scene(frmap.correct(scene, 1.0), tmp_path / "out.h5")


def test_a_reflector_is_placed_whatever_its_height(tmp_path):
    channels = rotated_channels((64, 64), 7.0)
    for name, value in zip(CHANNELS, (97, 24.2, -24.2, 97), strict=True):
        channels[name][30, 12] = value
    grid = Map.around(PASS.longitude, PASS.latitude, (64, 64), 10.0)
    scene = frmap.open_scene(write_gslc(tmp_path, channels, METADATA, grid=grid))
    longitude, latitude = (part[30, 12] for part in grid.places())
    found = frmap.point_targets(scene, places=[latitude, longitude, 2000], search=1)
    assert (found.azimuth.item(), found.range.item()) == (30, 12)


def test_a_described_pass_replaces_only_the_orbit(tmp_path):
    with h5py.File(path := write_gslc(tmp_path, PIXELS, METADATA), "r+") as file:
        expected = rays_of(described(frmap.open_scene(path)), [0], [0])
        del file["science/LSAR/GSLC/metadata/orbit"]
    scene, keys = frmap.open_scene(path), {"incidence": 40, "altitude": 747, "heading": -15}
    found = rays_of(described(with_acquisition(scene, **keys)), [0], [0])
    np.testing.assert_array_equal(found.ground, expected.ground)
    np.testing.assert_allclose(found.upward, expected.upward, atol=1e-3)
    with pytest.raises(FrmapError, match="from the middle of the map"):
        with_acquisition(scene, latitude=10, **keys)


def test_the_real_chip_needs_only_its_file(real_data, tmp_path):
    chip = np.load(real_data / "nisar_gcov" / "covariance.npz")["covariance"]
    nominal = with_acquisition(
        frmap.simulate((128, 128), acquisition=None), real_data / "nisar_gcov" / "pass.toml"
    )
    grid = Map.around(-90.2, 46.45, (128, 128), 20.0, 32615)
    path = write_gcov(tmp_path, chip, described(nominal), grid=grid, looks=9)
    command("run", path, "-o", tmp_path / "out").succeeded()
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["mean_faraday_deg"] == pytest.approx(-1.626, abs=0.05)
    assert summary["mean_vtec_tecu"] == pytest.approx(4.4, abs=0.2)
    with rasterio.open(tmp_path / "out" / "faraday.tif") as file:
        assert file.crs.to_epsg() == 32615


@pytest.mark.filterwarnings("ignore::frmap.FrmapWarning")
def test_a_maps_rows_are_not_screened_as_radar_lines():
    scene = with_interference(frmap.simulate(200).compute(), "noise", False, 0)
    assert frmap.retrieve(scene).interference_lines == 10
    assert frmap.retrieve(with_metadata(scene, geocoded=True)).interference_lines == 0


def test_without_cubes_or_a_centroid_rays_are_at_zero_doppler(tmp_path):
    with h5py.File(path := write_gslc(tmp_path, PIXELS, METADATA), "r+") as file:
        del file["science/LSAR/GSLC/metadata/radarGrid"]
    assert noted(frmap.open_scene(path), "zero-doppler-assumed") == {}
