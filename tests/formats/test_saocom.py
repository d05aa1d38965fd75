import zipfile
from dataclasses import replace

import numpy as np
import pytest

from frmap.errors import ProductError, SceneError
from frmap.formats import saocom as reader
from frmap.formats.opening import open_scene
from frmap.formats.saocom.geometry import with_geometry
from frmap.storage.headers import Fields
from frmap.storage.text import read_xml
from tests.products import saocom
from tests.products.common import LIGHT
from tests.products.sample import (
    CHANNELS,
    METADATA,
    assert_metadata,
    assert_pixels,
    described,
    edit,
    noted,
    one,
)


@pytest.fixture(autouse=True)
def _own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("FRMAP_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture
def real_header(real_data, tmp_path):
    with zipfile.ZipFile(one(real_data / "saocom", "*.zip")) as archive:
        archive.extractall(tmp_path, [name for name in archive.namelist() if name.endswith(".xml")])
    return one(tmp_path / "Data", "*-hh.xml")


def assert_agrees_with_aresys(header):
    """Returns what the reader of the processor's maker finds."""
    theirs = pytest.importorskip("eo_products.saocom.reader").read_channel_metadata(header, "hh")
    ours, raster = reader.describe(reader.read_header(header), header, ()), theirs.raster_info
    assert ours.frequency_hz == theirs.dataset_info.fc_hz
    assert ours.look_side == theirs.dataset_info.side_looking.lower()
    assert ours.near_range_m == pytest.approx(raster.samples.start * LIGHT / 2, abs=1e-6)
    assert ours.range_spacing_m == pytest.approx(raster.samples.step * LIGHT / 2)
    assert ours.line_interval_s == raster.lines.step
    start_s = (ours.start_time - ours.orbit.epoch) / np.timedelta64(1, "s")
    their_times = [time - raster.lines.start for time in theirs.state_vectors.time_axis]
    np.testing.assert_allclose(ours.orbit.time_s - start_s, their_times, atol=1e-8)
    assert str(ours.start_time)[:25] == raster.lines.start.isoformat()[:25]
    np.testing.assert_array_equal(ours.orbit.position_m, theirs.state_vectors.positions)
    np.testing.assert_array_equal(ours.orbit.velocity_m_s, theirs.state_vectors.velocities)
    return theirs


@pytest.mark.parametrize("options", [{}, {"byte_order": ">", "row_prefix": 6}])
def test_pixels_and_metadata_agree_with_aresys(tmp_path, options):
    scene = open_scene(saocom.write(tmp_path, CHANNELS, METADATA, **options))
    assert_pixels(scene)
    assert_metadata(scene)
    header = one(tmp_path, "*-hv.xml")
    theirs = assert_agrees_with_aresys(header)
    pixels = pytest.importorskip("eo_products.saocom.reader").read_channel_data(
        header.with_suffix(""),
        theirs.raster_info,
        theirs.binary_ordering_mode,
        theirs.header_offset,
        theirs.row_prefix,
    )
    np.testing.assert_array_equal(scene.hv, pixels)


def test_real_metadata(real_header):
    found = reader.describe(reader.read_header(real_header), real_header, ())
    assert (found.mission, found.frequency_hz, found.look_side) == ("SAOCOM-1A", 1.275e9, "right")
    assert found.start_time == np.datetime64("2021-11-14T22:17:23.058780018")
    assert (len(found.orbit.time_s), found.faraday_corrected) == (89, False)
    assert_agrees_with_aresys(real_header)


def test_the_real_header_agrees_with_its_frame_in_any_order(real_data, real_header):
    header, shape = reader.read_header(real_header), (32596, 6419)
    path = one(real_data / "saocom", "*.xemt")
    root, plain = read_xml(path), reader.describe(header, real_header, ())
    frame = root.find("product/features/scene/frame")
    for vertices in (frame[:], frame[::-1], frame[1:] + frame[:1]):
        frame[:] = vertices
        found = with_geometry(plain, header, Fields.from_xml(path, root), shape)
        assert (found.geometry_fault, found.assumptions) == (None, plain.assumptions)
    assert found.azimuth_bandwidth_hz == 1873.284769
    theirs = assert_agrees_with_aresys(real_header)
    raster = theirs.raster_info
    middle = raster.lines.start + 7.5, raster.samples.start + 3209 * raster.samples.step
    expected = theirs.doppler_centroid_poly.evaluate(*middle)
    assert found.doppler_centroid_hz == pytest.approx(expected, abs=0.1)
    mirrored = with_geometry(
        replace(plain, look_side="left"), header, Fields.from_xml(path, root), shape
    )
    assert mirrored.look_side == "right"


def test_the_real_dual_pol_product_is_refused(real_data, real_header):
    folder = real_data / "saocom"
    for path in (folder, *folder.iterdir(), real_header):
        with pytest.raises(SceneError, match="not quad-pol: it has hh, hv"):
            open_scene(path)


def test_the_download_opens_with_and_without_its_manifest(tmp_path):
    manifest = saocom.write(tmp_path, CHANNELS, METADATA, zipped=True)
    for path in (tmp_path, manifest, manifest.with_suffix(".zip")):
        assert_pixels(open_scene(path))
    moved = manifest.rename(tmp_path / "other.xemt")
    assert_metadata(open_scene(manifest.with_suffix(".zip")))
    with pytest.raises(ProductError, match="only the manifest"):
        open_scene(moved)


@pytest.mark.parametrize(
    ("enabled", "angle", "corrected"),
    [(True, -0.284, True), (True, None, False), (False, 2, False)],
)
def test_corrected_needs_the_setting_and_an_angle(tmp_path, enabled, angle, corrected):
    metadata = replace(METADATA, faraday_corrected=enabled, agency_faraday_deg=angle)
    found = described(open_scene(saocom.write(tmp_path, CHANNELS, metadata)))
    assert (found.faraday_corrected, found.agency_faraday_deg) == (corrected, angle)
    assert noted(found, "channel-order-assumed") == {"labels": "SAOCOM"}
    assert len(found.assumptions) == 1 + corrected
    if corrected:
        assert noted(found, "correction-assumed") == {"mission": "SAOCOM", "corrected": True}


def test_an_incomplete_doppler_polynomial_is_left_out(tmp_path):
    manifest = saocom.write(tmp_path, CHANNELS, METADATA)
    edit(one(tmp_path, "*-hh.xml"), "trg0_s", "other")
    assert "incomplete" in noted(open_scene(manifest), "doppler-left-out")["cause"]


@pytest.mark.parametrize(
    ("pattern", "old", "new", "cause"),
    [
        ("*.xemt", ">L1A<", ">L1C<", "level L1C"),
        ("*.xemt", ">SM<", ">TW<", "TOPSAR"),
        ("*hh.xml", "STRIPMAP", "TOPSAR", "TOPSAR"),
        ("*hh.xml", "FLOAT_COMPLEX", "FLOAT32", "not level 1A"),
        ("*hh.xml", "<FileName>", "<FileName>../../", "outside the product"),
        ("*hh.xml", "<FileName>", "<FileName>/", "outside the product"),
        ("*hh.xml", 'SamplesStart unit="s"', 'SamplesStart unit="m"', "unknown unit"),
        ("*hh.xml", "nSV_n>8", "nSV_n>9", "9 state vectors"),
        ("*hv.xml", "H/V", "H/H", "more than one hh"),
        ("*vv.xml", "<Lines>37", "<Lines>36", "same shape"),
    ],
)
def test_refusals(tmp_path, pattern, old, new, cause):
    manifest = saocom.write(tmp_path, CHANNELS, METADATA)
    edit(one(tmp_path, pattern), old, new)
    with pytest.raises(ProductError, match=cause):
        open_scene(manifest)
