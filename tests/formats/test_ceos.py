import io
import os
import zipfile

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st

from frmap import FrmapError, open_scene
from frmap.errors import ProductError, SceneError
from frmap.formats.ceos.leader import read_leader
from frmap.geometry.header_limits import without_impossible
from frmap.scene.dataset import CHANNELS, source_of
from frmap.scene.metadata import SPEED_OF_LIGHT, Metadata
from tests.products import ceos
from tests.products.sample import (
    acquisition,
    assert_acquisition,
    assert_pixels,
    noise,
    noted,
    patch,
)

PIXELS = noise()
RECORD = 544 + 8 * 29


@pytest.fixture
def leader(tmp_path):
    return ceos.write(tmp_path, PIXELS, acquisition())


@pytest.fixture
def real_zip(real_data):
    return next((real_data / "ceos").glob("*.zip"))


def image(leader, channel):
    return leader.with_name(f"IMG-{channel.upper()}-{leader.name[4:]}")


def patch_line(path, line, first_byte, *words):
    patch(path, 720 + line * RECORD + first_byte - 1, np.array(words, ">u4").tobytes())


def metadata_of(path):
    return Metadata.from_attrs(open_scene(path).attrs)


@pytest.mark.parametrize("mission", ceos.MISSIONS)
@pytest.mark.parametrize("side", ["left", "right"])
def test_pixels_and_metadata(tmp_path, mission, side):
    expected = acquisition(look_side=side)
    scene = open_scene(ceos.write(tmp_path, PIXELS, expected, mission=mission))
    assert_pixels(scene, PIXELS)
    assert_acquisition(scene, expected, time_tolerance_us=1000 * (mission == "ALOS"))
    assert scene.attrs["mission"] == mission
    assert "assumptions" not in scene.attrs


def test_pixels_are_not_copied(leader):
    block = source_of(open_scene(leader)).read(slice(3, 9), slice(2, 20))[1]
    assert (block.dtype.str, block.strides, block.flags.writeable) == (">c8", (RECORD, 8), False)
    np.testing.assert_array_equal(block, PIXELS["hv"][3:9, 2:20])


def test_names_in_lower_case_and_sidecars(leader):
    for file in leader.parent.iterdir():
        file.rename(file.with_name(file.name.lower()))
    image(leader, "hh").with_suffix(".hdr").write_text("ENVI\n")
    assert_pixels(open_scene(leader.parent), PIXELS)


def test_flagged_lines_and_fill_become_nan(leader):
    patch_line(image(leader, "vh"), 5, 97, 1)
    patch_line(image(leader, "vh"), 8, 21, 2, 24, 3)
    expected = PIXELS["vh"].copy()
    expected[5] = expected[8, :2] = expected[8, -3:] = np.nan
    assert_pixels(open_scene(leader), PIXELS | {"vh": expected})


def test_a_hole_in_a_download_is_found_when_read_and_not_on_opening(leader):
    patch(image(leader, "vv"), 720 + 20 * RECORD, bytes(3 * RECORD))
    scene = open_scene(leader)
    with pytest.raises(ProductError, match="line 20 has no valid header"):
        scene.compute()


def test_an_unfinished_download_of_full_length_is_refused(leader):
    patch(image(leader, "vv"), 720 + 30 * RECORD, bytes(7 * RECORD))
    with pytest.raises(ProductError, match="incomplete"):
        open_scene(leader)


@pytest.mark.parametrize("size", [0, 400, 720, 720 + 37 * RECORD - 1])
def test_truncated_image(leader, size):
    os.truncate(image(leader, "hv"), size)
    with pytest.raises(ProductError, match=r"IMG-HV.*truncated"):
        open_scene(leader.parent)


def test_renamed_channels_are_refused(leader):
    hv, vh = image(leader, "hv"), image(leader, "vh")
    content = hv.read_bytes()
    hv.write_bytes(vh.read_bytes())
    vh.write_bytes(content)
    with pytest.raises(ProductError, match="named HV, but its polarisation codes say VH"):
        open_scene(leader)


@pytest.mark.parametrize(
    ("first_byte", "content", "message"),
    [
        (237, b"99999999", "impossible"),
        (249, b"      28", "do not fit"),
        (249, b"  twelve", "samples holds"),
        (429, b"IU2 ", "level 1.5"),
        (449, b"  12", "ScanSAR"),
    ],
)
def test_wrong_descriptor(leader, first_byte, content, message):
    patch(image(leader, "hh"), first_byte - 1, content)
    with pytest.raises(FrmapError, match=message):
        open_scene(leader)


def test_scansar_names(leader):
    image(leader, "hh").rename(f"{image(leader, 'hh')}-F1")
    with pytest.raises(ProductError, match="ScanSAR"):
        open_scene(leader.parent)


def test_missing_files(leader):
    image(leader, "vh").unlink()
    image(leader, "vv").unlink()
    with pytest.raises(SceneError, match="not quad-pol: it has hh, hv and lacks vh, vv"):
        open_scene(leader.parent)
    leader.unlink()
    with pytest.raises(ProductError, match="leader file is missing"):
        open_scene(leader.parent)


def test_unequal_shapes(tmp_path):
    leader = ceos.write(tmp_path, PIXELS | {"vv": PIXELS["vv"][:-1]}, acquisition())
    with pytest.raises(ProductError, match="differ in shape"):
        open_scene(leader)


def test_blank_fields_are_left_out(tmp_path):
    metadata = metadata_of(ceos.write(tmp_path, PIXELS, Metadata()))
    assert (metadata.frequency_hz, metadata.start_time, metadata.orbit) == (None, None, None)
    assert "frequency_hz" in metadata.assumptions[0].text
    assert noted(metadata, "header-values-missing")["fields"].startswith("frequency_hz, start_time")


def test_an_inertial_orbit_is_not_used(leader):
    patch(leader, 720 + 4096 + 204, b"ECI")
    metadata = metadata_of(leader)
    assert metadata.orbit is None
    assert "'ECI'" in metadata.assumptions[0].text
    assert noted(metadata, "orbit-left-out") == {"frame": "ECI"}


def test_line_times_overrule_a_prf_that_counts_both_polarisations(tmp_path):
    leader = ceos.write(tmp_path, PIXELS, acquisition(), summary={(935, 950): 2 * 2122318.0})
    metadata = metadata_of(leader)
    assert metadata.line_interval_s == pytest.approx(1 / 2122.318, rel=1e-4)
    assert "PRF" in metadata.assumptions[0].text
    values = {"miss_s": 18 / 2122.318, "threshold_s": 0.002}
    assert noted(metadata, "prf-overruled") == pytest.approx(values, rel=1e-3)


def test_a_near_range_that_drifts_is_named(leader):
    patch_line(image(leader, "hh"), 36, 117, 745_321 + 40)
    assert noted(metadata_of(leader), "near-range-drifts") == {"drift_m": 40, "threshold_m": 1}


def test_lines_with_level_15_prefixes(leader):
    for channel in CHANNELS:
        for line in range(37):
            patch(image(leader, channel), 720 + line * RECORD + 5, b"\x0b")
            patch_line(image(leader, channel), line, 65, 800_000)
            patch_line(image(leader, channel), line, 97, 12345)
    scene = open_scene(leader)
    assert_pixels(scene, PIXELS)
    assert scene.attrs["near_range_m"] == 800_000
    assert noted(scene, "processed-line-prefixes") == {}


@pytest.mark.parametrize(
    ("mission", "expected"), [("ALOS", (True, 2.5)), ("ALOS-2", (False, None))]
)
def test_faraday_flags_exist_on_the_first_alos_only(tmp_path, mission, expected):
    flags = {(1859, 1874): 2.5, (1875, 1876): 2, (1877, 1878): 1}
    found = metadata_of(ceos.write(tmp_path, PIXELS, acquisition(), mission=mission, summary=flags))
    assert (found.faraday_corrected, found.agency_faraday_deg) == expected


@pytest.mark.parametrize(
    ("flags", "code", "values"),
    [
        ({(1859, 1874): 2.5, (1877, 1878): 1}, "agency-unit-assumed", {"angle_deg": 2.5}),
        ({(1883, 1884): 1}, "cross-pol-symmetrised", {}),
        ({(1877, 1878): "x"}, "correction-assumed", {"mission": "ALOS", "corrected": False}),
    ],
)
def test_notes_on_the_faraday_flags(tmp_path, flags, code, values):
    leader = ceos.write(tmp_path, PIXELS, acquisition(), mission="ALOS", summary=flags)
    assert noted(metadata_of(leader), code) == values


@settings(max_examples=150)
@given(
    target=st.sampled_from([("LED", 0), ("LED", 720), ("LED", 4816), ("IMG-HH", 0)]),
    offset=st.sampled_from([0, 5, 8, 140, 144, 160, 182, 186, 236, 248, 276, 288, 386, 500, 756])
    | st.integers(0, 1250),
    content=st.none()
    | st.binary(min_size=1, max_size=8)
    | st.text("09-.E ", max_size=8).map(str.encode),
)
def test_damage_gives_a_scene_or_a_frmap_error(tmp_path_factory, target, offset, content):
    folder = tmp_path_factory.getbasetemp() / "damaged-ceos"
    ceos.write(folder, PIXELS, acquisition())
    path, position = next(folder.glob(f"{target[0]}*")), target[1] + offset
    os.truncate(path, position) if content is None else patch(path, position, content)
    try:
        scene = open_scene(folder)
        hh, *_ = source_of(scene).read(slice(0, 37), slice(0, 29))
    except FrmapError:
        return
    Metadata.from_attrs(scene.attrs)
    assert ((hh == PIXELS["hh"]) | np.isnan(hh)).all()


def test_real_level_15_product_is_refused(real_zip, tmp_path, monkeypatch):
    monkeypatch.setenv("FRMAP_CACHE", str(tmp_path))
    with pytest.raises(ProductError, match=r"140909\.zip.*level 1\.5"):
        open_scene(real_zip)


def test_file_names_of_a_real_alos_product(real_data, tmp_path):
    summary = (real_data / "ceos" / "ALPSRP066490900-P1.1" / "summary.txt").read_text()
    ceos.write(
        tmp_path, PIXELS, acquisition(), mission="ALOS", identifier="ALPSRP066490900-P1.1__A"
    )
    (tmp_path / "summary.txt").touch()
    origin = metadata_of(tmp_path / "summary.txt").channel_origin
    assert [f'"{name}"' in summary for name in origin] == [True] * 4


def assert_leader_agrees_with_xarray_ceos_alos2(leader):
    structure = pytest.importorskip("ceos_alos2.sar_leader.structure")
    theirs = structure.sar_leader_record.parse(leader.read_bytes())
    summary, (_, ours) = theirs.dataset_summary, read_leader(leader)
    assert ours.frequency_hz == pytest.approx(SPEED_OF_LIGHT / summary.nominal_radar_wavelength[0])
    assert ours.line_interval_s == pytest.approx(1e3 / summary.prf[0])
    assert ours.range_spacing_m == pytest.approx(SPEED_OF_LIGHT / 2e6 / summary.sampling_rate[0])
    vectors = theirs.platform_position.positions
    for name, values in {
        "position": ours.orbit.position_m,
        "velocity": ours.orbit.velocity_m_s,
    }.items():
        np.testing.assert_array_equal([[v[name][k][0] for k in "xyz"] for v in vectors], values)


def test_real_leader(real_zip, tmp_path):
    with zipfile.ZipFile(real_zip) as archive:
        archive.extract("LED-ALOS2015976960-140909-FBDR1.5GUA", tmp_path)
    (leader,) = tmp_path.iterdir()
    level, metadata = read_leader(leader)
    assert (level, metadata.mission, metadata.look_side) == ("1.5", "ALOS-2", "right")
    assert metadata.frequency_hz == pytest.approx(1236.5e6, rel=1e-6)
    assert metadata.range_bandwidth_hz == 24.9e6
    assert (metadata.azimuth_bandwidth_hz, metadata.release) == (1355.932914, "002.012")
    assert metadata.geometry_fault is None
    assert without_impossible(metadata) is metadata
    orbit = metadata.orbit
    first = orbit.epoch + np.timedelta64(int(orbit.time_s[0]), "s")
    assert (first, len(orbit.time_s)) == (np.datetime64("2014-09-09T04:20"), 28)
    assert np.linalg.norm(orbit.position_m, axis=1) == pytest.approx(7.01e6, rel=0.003)
    assert_leader_agrees_with_xarray_ceos_alos2(leader)


def test_xarray_ceos_alos2_agrees(leader):
    assert_leader_agrees_with_xarray_ceos_alos2(leader)
    from ceos_alos2.sar_image.io import read_metadata

    scene = open_scene(leader)
    for name in CHANNELS:
        content = image(leader, name).read_bytes()
        _, lines = read_metadata(io.BytesIO(content))
        pixels = [
            np.frombuffer(content[x["data"]["start"] : x["data"]["stop"]], ">c8") for x in lines
        ]
        np.testing.assert_array_equal(scene[name], pixels)
        first = lines[0]
        ways = (first[f"{way}_pulse_polarization"] for way in ("transmitted", "received"))
        assert "".join(way[0] for way in ways) == name
        assert first["slant_range_to_first_data_sample"][0] == scene.attrs["near_range_m"]
        time = np.datetime64(first["sensor_acquisition_date_microseconds"])
        assert time == np.datetime64(scene.attrs["start_time"])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_sarpy_agrees(tmp_path):
    palsar2 = pytest.importorskip("sarpy.io.complex.palsar2")
    scene = open_scene(ceos.write(tmp_path, PIXELS, acquisition()))
    ours, details = Metadata.from_attrs(scene.attrs), palsar2.PALSARDetails(str(tmp_path))
    assert len(details.img_elements) == 4
    for element in details.img_elements:
        segment = element.construct_data_segment(flip_pixels=False)
        name = "".join(element.get_polarizations()).lower()
        np.testing.assert_array_equal(segment[:, :].T, scene[name])
        segment.close()
        assert element.signal_elements[0].slant_rng == ours.near_range_m
    summary, position = details._led_element.data, details._led_element.position
    assert (summary.clock_angle, ours.look_side) == (-90, "left")
    assert summary.bw_rng * 1e3 == ours.range_bandwidth_hz
    assert summary.line_spacing == ours.azimuth_spacing_m
    assert (position.day, position.sec) == (29, ours.orbit.time_s[0])
    np.testing.assert_array_equal(position.pts_pos, ours.orbit.position_m)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_gdal_agrees_but_is_one_line_late(tmp_path):
    scene = open_scene(ceos.write(tmp_path, PIXELS, acquisition(), mission="ALOS"))
    with rasterio.open(next(tmp_path.glob("VOL-*")), driver="JAXAPALSAR") as product:
        assert (product.shape, product.tags()["PRODUCT_LEVEL"]) == ((37, 29), "1.1")
        for band, name in enumerate(CHANNELS, 1):
            assert product.tags(band)["POLARIMETRIC_INTERP"] == name.upper()
            theirs, ours = product.read(band), scene[name].to_numpy()
            # The driver seeks to line - 1, so its first line comes from the file's descriptor.
            assert np.array_equal(theirs[1:], ours[:-1]) or np.array_equal(theirs, ours)
