"""One field of a NISAR header, grossly changed: the result is right, or has no TEC and says why."""

import re
from dataclasses import replace

import h5py
import numpy as np
import pytest

import frmap
from frmap.geometry.acquisition import acquisition_metadata
from frmap.geometry.rays import missing_for_geometry, rays_of
from tests.formats.test_nisar_delivered import PASS
from tests.products import nisar
from tests.products.nisar_cubes import Map, add_geolocation_grid, add_polygon
from tests.products.nisar_geocoded import write_gcov, write_gslc
from tests.products.sample import described, noted
from tests.reference import rotated_channels

pytestmark = pytest.mark.filterwarnings("ignore::frmap.errors.FrmapWarning")

SHAPE = (48, 48)
PIXELS = rotated_channels(SHAPE, 10.0)
METADATA = replace(
    acquisition_metadata(
        replace(PASS, range_spacing=900.0, azimuth_spacing=1500.0), np.arange(48), np.arange(48)
    ),
    doppler_centroid_hz=950.0,
)
NOT_GEOMETRY = re.compile(r"/[HV]+$|mask|Looks|SubSwath|faraday|Bandwidth")


def write(folder, kind):
    if kind.startswith("RSLC"):
        path = nisar.write(folder, PIXELS, METADATA)
        (add_polygon if "polygon" in kind else add_geolocation_grid)(path, METADATA, SHAPE)
        return path
    grid = Map.around(PASS.longitude, PASS.latitude, SHAPE, 1800.0)
    writer = write_gslc if kind == "GSLC" else write_gcov
    return writer(folder, PIXELS, METADATA, grid=grid, radar_shape=SHAPE)


def changes(path, rng):
    """(dataset, attribute or None, value) for each field, and each way of changing it."""
    names = []
    with h5py.File(path) as file:
        file.visit(names.append)
        datasets = {x: file[x] for x in names if isinstance(file[x], h5py.Dataset)}
        for name, dataset in datasets.items():
            value = dataset[()]
            if name.endswith("lookDirection"):
                yield name, None, np.bytes_("Right")
            elif "epsg_code" in dataset.attrs:
                yield name, "epsg_code", value + rng.choice([1, -2, 100])
            elif name.endswith("epsg"):
                yield name, None, 32613
            elif dataset.dtype.kind == "f" and not NOT_GEOMETRY.search(name):
                yield name, None, value * rng.choice([-1, 1e-3, 0.5, 2, 100])
                shift = rng.choice([-1, 1]) * rng.uniform(0.5, 1.5) * np.nanmax(abs(value))
                yield name, None, value + shift
            if units := dataset.attrs.get("units"):
                epoch = np.datetime64(units.decode().split()[-1])
                epoch += np.timedelta64(rng.choice([-86400, 20, 3600]), "s")
                yield name, "units", np.bytes_(f"seconds since {epoch}")


def change(path, name, attribute, value):
    with h5py.File(path, "r+") as file:
        if attribute:
            file[name].attrs[attribute] = value
        else:
            attrs = dict(file[name].attrs)
            del file[name]
            file.create_dataset(name, data=value).attrs.update(attrs)


@pytest.mark.parametrize("kind", ["RSLC", "RSLC with a polygon", "GSLC", "GCOV"])
@pytest.mark.parametrize("seed", [0])
def test_no_changed_field_gives_wrong_rays(tmp_path, kind, seed):
    path = write(tmp_path, kind)
    original, intact = path.read_bytes(), described(frmap.open_scene(path))
    expected = rays_of(intact, [0, 47], [0, 47])
    for name, attribute, value in list(changes(path, np.random.default_rng(seed))):
        # Only a geolocation grid is a second witness to the Doppler centroid.
        if "polygon" in kind and name.endswith("dopplerCentroid"):
            continue
        path.write_bytes(original)
        change(path, name, attribute, value)
        found = described(frmap.open_scene(path))
        if missing_for_geometry(found):
            said = " ".join(note.text for note in found.assumptions)
            assert found.geometry_fault or "no usable value" in said, name
            assert found.geometry_fault or noted(found, "header-values-missing")["fields"], name
            continue
        rays = rays_of(found, [0, 47], [0, 47])
        assert found.frequency_hz == intact.frequency_hz, name
        assert abs(found.start_time - intact.start_time) < np.timedelta64(1, "s"), name
        assert abs(rays.ground - expected.ground).max() < 4000, name
        assert abs(rays.upward - expected.upward).max() < 0.01, name


@pytest.mark.parametrize(
    ("kind", "name", "factor", "cause"),
    [
        ("RSLC", "swaths/frequencyA/processedCenterFrequency", 2, "frequency"),
        ("GCOV", "grids/frequencyA/xCoordinates", 0.5, "xCoordinates"),
        ("GSLC", "metadata/radarGrid/slantRange", 2, "slant ranges"),
    ],
)
def test_a_fault_leaves_the_angle_and_names_its_cause(tmp_path, kind, name, factor, cause):
    with h5py.File(path := write(tmp_path, kind), "r+") as file:
        dataset = file[f"science/LSAR/{kind}/{name}"]
        dataset[...] = dataset[()] * factor
    result = frmap.retrieve(frmap.open_scene(path), window=16)
    assert float(result.faraday.mean()) == pytest.approx(10, abs=0.2)
    assert "vtec" not in result
    assert any(cause in line and "TEC" in line for line in result.attrs["warnings"])


@pytest.mark.parametrize(
    ("name", "factor", "innocent"),
    [("processedCenterFrequency", 1e-3, "Doppler"), ("slantRange", 1.2, "repaired")],
)
def test_a_fault_is_not_blamed_on_a_sound_field(tmp_path, rio_branco, name, factor, innocent):
    (path := tmp_path / "chip.h5").write_bytes(rio_branco.read_bytes())
    with h5py.File(path, "r+") as file:
        dataset = file[f"science/LSAR/RSLC/swaths/frequencyA/{name}"]
        dataset[...] = dataset[()] * factor
    found = described(frmap.open_scene(path))
    assert found.geometry_fault
    assert innocent not in " ".join([found.geometry_fault, *(n.text for n in found.assumptions)])


@pytest.mark.parametrize(
    ("kind", "witness"), [("RSLC with a polygon", "its bounding polygon"), ("GSLC", "its cubes")]
)
def test_a_wrong_look_side_is_repaired(tmp_path, kind, witness):
    path = write(tmp_path, kind)
    change(path, "science/LSAR/identification/lookDirection", None, np.bytes_("Right"))
    scene = frmap.open_scene(path)
    assert scene.look_side == "left"
    assert noted(scene, "header-repaired") == {"fields": "look side", "witness": witness}
