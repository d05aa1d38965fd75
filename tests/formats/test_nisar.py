import os
import pickle
import subprocess
import sys
import traceback
from dataclasses import replace

import fsspec
import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import frmap
from frmap import FrmapError, open_scene
from frmap.errors import ProductError, SceneError
from frmap.pixels.source import Channels
from frmap.scene.dataset import CHANNELS, source_of
from frmap.scene.metadata import Metadata
from tests.products import nisar
from tests.products.sample import (
    acquisition,
    assert_acquisition,
    assert_pixels,
    noise,
    noted,
    patch,
)

PIXELS = noise()
SWATH = "science/LSAR/RSLC/swaths/frequencyA"
# The options of each storage layout, and the class that should read it.
STORAGE = {
    "mission": ({}, "ChunkedRaster"),
    "gzip": ({"shuffle": False}, "ChunkedRaster"),
    "shuffle": ({"compression": None}, "ChunkedRaster"),
    "halves": ({"dtype": nisar.HALVES}, "ChunkedRaster"),
    "halves unshuffled": ({"dtype": nisar.HALVES, "shuffle": False}, "ChunkedRaster"),
    "contiguous": ({"chunks": None}, "MappedRaster"),
    "halves contiguous": ({"dtype": nisar.HALVES, "chunks": None}, "ContiguousRaster"),
    "lzf": ({"compression": "lzf"}, "LibraryRaster"),
    "halves checksummed": ({"dtype": nisar.HALVES, "fletcher32": True}, "LibraryRaster"),
    "big-endian": ({"dtype": ">c8"}, "LibraryRaster"),
    "double": ({"dtype": "<c16", "chunks": None}, "LibraryRaster"),
}


def write(folder, channels=PIXELS, metadata=None, **options):
    return nisar.write(folder, channels, metadata or acquisition(), **{"chunks": (16, 8)} | options)


def read_with_h5py(path):
    with h5py.File(path) as file:
        stored = {name: file[f"{SWATH}/{name.upper()}"][()] for name in CHANNELS}
    return {
        name: (x["r"].astype("f4") + 1j * x["i"].astype("f4") if x.dtype.names else x)
        for name, x in stored.items()
    }


def metadata_of(path, **options):
    return Metadata.from_attrs(open_scene(path, **options).attrs)


@pytest.mark.parametrize("storage", STORAGE)
def test_every_region_matches_h5py(tmp_path, storage):
    options, raster = STORAGE[storage]
    path = write(tmp_path, **options)
    scene, expected = open_scene(path), read_with_h5py(path)
    assert_pixels(scene, expected)
    source, rng = source_of(scene), np.random.default_rng(1)
    assert type(source.rasters[0]).__name__ == raster
    for _ in range(12):
        region = tuple(slice(*sorted(rng.choice(n + 1, 2, False).tolist())) for n in source.shape)
        np.testing.assert_array_equal(source.read(*region), [expected[c][region] for c in CHANNELS])


@pytest.mark.parametrize("shuffle", [True, False])
def test_every_finite_float16_is_widened_exactly(tmp_path, shuffle):
    values = np.arange(2**16, dtype=np.uint16).view(np.float16)
    pixels = values[np.isfinite(values)].astype(np.float32).view(np.complex64).reshape(-1, 64)
    channels = dict.fromkeys(CHANNELS, pixels)
    path = write(tmp_path, channels, dtype=nisar.HALVES, shuffle=shuffle, chunks=(200, 64))
    assert_pixels(open_scene(path), channels)


def test_buffers_are_reused_but_never_while_a_view_of_them_lives(tmp_path):
    channels = noise((400, 256))
    source = source_of(open_scene(write(tmp_path, channels, chunks=(100, 256))))
    kept, addresses = [], set()
    for rows, _, quad in source.pieces(slice(0, 400)):
        kept.append((quad[1][5:].real, channels["hv"][rows][5:].real))
        addresses |= {block.ctypes.data for block in quad}
    assert len(addresses) < 16
    for found, expected in kept:
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(("root", "product"), [("LSAR", "RSLC"), ("SSAR", "SLC")])
def test_metadata(tmp_path, root, product):
    scene = open_scene(write(tmp_path, root=root, product=product))
    assert_acquisition(scene, acquisition())
    assert not {"assumptions", "airborne", "faraday_corrected"} & set(scene.attrs)


def test_the_agencys_correction(tmp_path):
    metadata = metadata_of(write(tmp_path, faraday_rad=np.pi / 60))
    assert (metadata.faraday_corrected, metadata.agency_faraday_deg) == (True, pytest.approx(3))


def test_aircraft_are_known_by_name_or_by_height(tmp_path):
    assert metadata_of(write(tmp_path, mission="UAVSAR")).airborne
    orbit = acquisition().orbit
    low = acquisition(orbit=replace(orbit, position_m=orbit.position_m * 6.39 / 7))
    assert metadata_of(write(tmp_path, metadata=low, name="low.h5")).airborne


def test_bands(tmp_path):
    narrow = noise((37, 9), seed=2)
    path = write(tmp_path, {name: PIXELS[name] for name in ("hh", "hv")})
    with pytest.raises(ProductError, match="no frequency B"):
        open_scene(path, band="B")
    write(tmp_path, narrow, acquisition(frequency_hz=1.29e9), band="B")
    assert_pixels(open_scene(path), narrow)
    metadata = metadata_of(path, band="B")
    assert (metadata.frequency_hz, metadata.channel_origin[1]) == (1.29e9, "frequencyB/HV")
    with pytest.raises(SceneError, match=r"frequency A.*lacks vh, vv"):
        open_scene(path, band="A")


@pytest.mark.parametrize("chunks", [None, (16, 8)])
def test_samples_outside_every_sub_swath_are_nan(tmp_path, chunks):
    valid = np.sort(np.random.default_rng(3).integers(0, 32, (2, 37, 2)))
    valid[:, 4], valid[0, 16:32] = (9, 3), (0, 29)
    inside = [[any(a <= j < b for a, b in valid[:, i]) for j in range(29)] for i in range(37)]
    expected = {name: np.where(inside, pixels, np.nan) for name, pixels in PIXELS.items()}
    scene = open_scene(write(tmp_path, valid=valid, chunks=chunks))
    assert_pixels(scene, expected)
    for rows, columns, quad in source_of(scene).pieces(slice(0, 37)):
        np.testing.assert_array_equal(quad[2], expected["vh"][rows, columns])


def test_empty_ranges_of_a_satellite_mean_that_nothing_was_focused(tmp_path):
    scene = open_scene(write(tmp_path, valid=np.full((1, 37, 2), 29)))
    assert_pixels(scene, PIXELS)
    assert noted(scene, "nothing-focused") == {}
    with pytest.warns(frmap.FrmapWarning) as raised:
        frmap.retrieve(scene, window=8, self_calibrate=None)
    assert any("no sample as fully focused" in str(each.message) for each in raised)


@pytest.mark.parametrize("limits", [(37, None), (None, 29), (None, None), (50, None)])
@pytest.mark.parametrize("lost_lines", [0, 16])
def test_unlimited_dimensions(tmp_path, limits, lost_lines):
    path, expected = write(tmp_path), {name: x.copy() for name, x in PIXELS.items()}
    with h5py.File(path, "r+", libver="latest") as file:
        swath = file["science/LSAR/RSLC/swaths/frequencyA"]
        for name, pixels in expected.items():
            del swath[name.upper()]
            storage = {"chunks": (16, 8), "maxshape": limits, "compression": "gzip"}
            dataset = swath.create_dataset(name.upper(), pixels.shape, "c8", **storage)
            dataset[lost_lines:], pixels[:lost_lines] = pixels[lost_lines:], np.nan
    assert_pixels(open_scene(path), expected)
    frmap.save_scene(frmap.correct(open_scene(path), 0), tmp_path / "copy.h5")
    assert_pixels(open_scene(tmp_path / "copy.h5"), expected, atol=1e-6)


def test_empty_ranges_of_an_aircraft_are_placeholders(tmp_path):
    scene = open_scene(write(tmp_path, valid=np.full((1, 37, 2), 29), mission="UAVSAR"))
    assert_pixels(scene, PIXELS)
    assert "valid-sample ranges" in scene.attrs["assumptions"]
    assert noted(scene, "valid-ranges-unusable") == {}
    assert isinstance(source_of(scene), Channels)


@pytest.mark.parametrize(
    "options", [{"chunks": (16, 8)}, {"chunks": (16, 8), "compression": "lzf"}, {}]
)
def test_what_was_never_written_is_nan(tmp_path, options):
    path, expected = write(tmp_path), np.full((37, 29), np.nan, np.complex64)
    with h5py.File(path, "r+") as file:
        del file[f"{SWATH}/VV"]
        dataset = file.create_dataset(f"{SWATH}/VV", (37, 29), np.complex64, **options)
        if options:
            dataset[16:32, 8:16] = expected[16:32, 8:16] = 1j
    assert_pixels(open_scene(path), PIXELS | {"vv": expected})


def test_a_chunk_that_skipped_its_filters(tmp_path):
    path = write(tmp_path)
    with h5py.File(path, "r+") as file:
        raw = PIXELS["hh"][:16, :8].tobytes()
        file[f"{SWATH}/HH"].id.write_direct_chunk((0, 0), raw, filter_mask=0b11)
    assert_pixels(open_scene(path), read_with_h5py(path))


def test_a_damaged_chunk(tmp_path):
    path = write(tmp_path)
    with h5py.File(path) as file:
        offset = file[f"{SWATH}/HV"].id.get_chunk_info(3).byte_offset
    patch(path, offset + 100, bytes(4))
    with pytest.raises(ProductError, match="HV cannot be decompressed"):
        open_scene(path).compute()


@pytest.mark.parametrize("storage", ["mission", "contiguous", "halves contiguous", "lzf"])
def test_truncation_before_or_after_opening(tmp_path, storage):
    path = write(tmp_path, **STORAGE[storage][0])
    scene = open_scene(path)
    scene.compute()
    os.truncate(path, path.stat().st_size // 2)
    for attempt in (scene.compute, lambda: open_scene(tmp_path)):
        with pytest.raises(ProductError, match="truncated"):
            attempt()


def test_wrong_products(tmp_path):
    with pytest.raises(ProductError, match="GUNW product, not an RSLC"):
        open_scene(write(tmp_path / "interferogram", product="GUNW"))
    with pytest.raises(SceneError, match="real-valued"):
        open_scene(write(tmp_path / "real", dtype="f4"))


@pytest.mark.parametrize(
    ("shape", "names", "message"),
    [((36, 29), ["VV"], "one shape"), ((10**9, 10**9), ["HH", "HV", "VH", "VV"], "impossible")],
)
def test_wrong_shapes(tmp_path, shape, names, message):
    with h5py.File(write(tmp_path), "r+") as file:
        for name in names:
            del file[f"{SWATH}/{name}"]
            file.create_dataset(f"{SWATH}/{name}", shape, np.complex64, chunks=(8, 8))
    with pytest.raises(FrmapError, match=message):
        open_scene(tmp_path)


def test_a_channel_linked_from_another_file_is_not_read_at_our_offsets(tmp_path):
    other = write(tmp_path / "other", noise(seed=5))
    with h5py.File(path := write(tmp_path), "r+") as file:
        del file[f"{SWATH}/VV"]
        file[f"{SWATH}/VV"] = h5py.ExternalLink(str(other), f"{SWATH}/VV")
    with pytest.raises(SceneError, match="lacks vv"):
        open_scene(path)


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("nisar"), noise((8, 6)), chunks=(4, 6))
    return path, path.read_bytes()


@settings(max_examples=60)
@given(where=st.integers(0, 2**32), content=st.binary(min_size=1, max_size=4))
def test_damage_gives_a_scene_or_a_frmap_error(intact, where, content):
    path, original = intact
    path.write_bytes(original)
    patch(path, int(np.random.default_rng(where).choice(np.flatnonzero(list(original)))), content)
    try:
        scene = open_scene(path).compute(scheduler="synchronous")
    except FrmapError:
        return
    assert (scene["hh"].shape, Metadata.from_attrs(scene.attrs).source) == ((8, 6), str(path))


def test_another_process_reads_from_a_small_description(tmp_path, monkeypatch):
    channels = noise((400, 20))
    write(tmp_path, channels, chunks=(2, 10), valid=np.tile([0, 19], (1, 400, 1)))
    monkeypatch.chdir(tmp_path)
    sent = pickle.dumps(source_of(open_scene("scene.h5")))
    assert len(sent) < 1500
    code = (
        "import pickle, sys; source = pickle.load(sys.stdin.buffer);"
        "sys.stdout.buffer.write(source.read(slice(5, 9), slice(0, 20))[1].tobytes())"
    )
    done = subprocess.run([sys.executable, "-c", code], input=sent, capture_output=True, cwd="..")
    channels["hv"][:, 19] = np.nan
    np.testing.assert_array_equal(np.frombuffer(done.stdout, "c8"), channels["hv"][5:9].ravel())


@pytest.fixture(scope="module")
def s3():
    pytest.importorskip("s3fs")
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    options = {"endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}"}
    filesystem = fsspec.filesystem("s3", **options)
    filesystem.mkdir("scenes")
    yield filesystem, options
    server.stop()


@pytest.mark.parametrize("storage", ["mission", "contiguous", "lzf"])
def test_s3(tmp_path, s3, storage):
    filesystem, options = s3
    url = f"s3://scenes/{storage}.h5"
    filesystem.put(
        str(
            write(
                tmp_path,
                **STORAGE[storage][0] | ({} if storage == "contiguous" else {"chunks": (20, 29)}),
            )
        ),
        url,
    )
    scene = open_scene(url, storage_options=options | {"key": "testing", "secret": "hidden"})
    assert_pixels(pickle.loads(pickle.dumps(scene)), PIXELS)
    assert scene.attrs["source"] == url
    assert "hidden" not in repr(scene.attrs) + repr(source_of(scene).rasters)


def test_a_zarr_url_is_told_from_an_hdf5_one(tmp_path, s3):
    filesystem, options = s3
    path = write(tmp_path, chunks=None)
    open_scene(path).to_zarr(tmp_path / "store", consolidated=False)
    filesystem.put(str(tmp_path / "store"), "scenes/store", recursive=True)
    filesystem.put(str(path), "scenes/granule")
    for name in ("store", "granule"):
        assert_pixels(open_scene(f"s3://scenes/{name}", storage_options=options), PIXELS)


def test_s3_failures(tmp_path, s3):
    filesystem, options = s3
    filesystem.pipe("scenes/cut.h5", write(tmp_path).read_bytes()[:-100])
    for name, message in {"cut.h5": "truncated", "absent.h5": "can be reached"}.items():
        with pytest.raises(ProductError, match=message):
            open_scene(f"s3://scenes/{name}", storage_options=options)


def test_credentials_in_a_url_are_never_shown(tmp_path):
    url = "memory://user:hidden@host/scene.h5?signature=hidden"
    memory = fsspec.filesystem("memory")
    memory.pipe(url, write(tmp_path).read_bytes())
    scene = open_scene(url)
    assert_pixels(scene, PIXELS)
    assert scene.attrs["source"] == "memory://host/scene.h5"
    memory.rm_file(url)
    for attempt in (scene.compute, lambda: open_scene(url)):
        with pytest.raises(ProductError) as caught:
            attempt()
        assert "hidden" not in "".join(traceback.format_exception(caught.value))


def test_rio_branco(rio_branco):
    scene = open_scene(rio_branco)
    assert_pixels(scene, read_with_h5py(rio_branco))
    u, v = (scene.hh + scene.vv).to_numpy(), (scene.hv - scene.vh).to_numpy()
    angle = np.arctan2(2 * np.vdot(u, v).real, (np.vdot(u, u) - np.vdot(v, v)).real) / 4
    assert np.degrees(angle) == pytest.approx(-1.2694, abs=1e-4)
    metadata = Metadata.from_attrs(scene.attrs)
    # The time of the first line, as the file's identification group spells it out.
    assert metadata.start_time == np.datetime64("2006-07-20T03:15:55.543234")
    assert (metadata.mission, metadata.look_side, metadata.airborne) == ("ALOS", "right", False)
    assert (len(metadata.orbit.time_s), metadata.assumptions) == (28, ())
    assert (metadata.geometry_fault, metadata.azimuth_bandwidth_hz) == (None, 1200)
    assert metadata.doppler_centroid_hz == pytest.approx(66, abs=1.5)


def test_real_single_pol_file_is_refused(real_data):
    with pytest.raises(SceneError, match="not quad-pol: it has hh and lacks"):
        open_scene(real_data / "nisar" / "SanAnd_129.h5")


@pytest.mark.parametrize(("band", "shape"), [(None, (19, 23)), ("B", (5, 7))])
def test_real_template_opens_as_structure(real_data, band, shape):
    scene = open_scene(real_data / "nisar" / "L1_SingleLookComplex.h5", band=band)
    assert scene["hv"].shape == shape
    assert scene["hv"].isnull().all()
    assert not {"frequency_hz", "orbit", "start_time", "mission"} & set(scene.attrs)
    assert "no usable value for frequency_hz" in scene.attrs["assumptions"]
    assert noted(scene, "header-values-missing")["fields"].startswith("frequency_hz")
