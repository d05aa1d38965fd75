import numpy as np
import pytest

from frmap.errors import FrmapError, ProductError
from frmap.formats.opening import open_scene
from tests.products import uavsar
from tests.products.common import LIGHT
from tests.products.sample import CHANNELS, METADATA, assert_pixels, described, edit, noted, one


@pytest.mark.parametrize("segments", [None, 1, 3])
def test_pixels_and_metadata(tmp_path, segments):
    main = uavsar.write(tmp_path, CHANNELS, METADATA, segments=segments)
    scene = open_scene(main)
    assert_pixels(scene)
    found = described(scene)
    for name in ("frequency_hz", "near_range_m", "range_spacing_m", "range_bandwidth_hz"):
        assert getattr(found, name) == pytest.approx(getattr(METADATA, name))
    assert found.airborne
    assert found.start_time == np.datetime64("2021-11-14T22:17:23")
    part = open_scene(main, subset=(slice(11, 27), slice(2, 9)))
    assert_pixels(part, {name: pixels[11:27, 2:9] for name, pixels in CHANNELS.items()})


def test_only_the_segments_that_were_downloaded_are_read(tmp_path):
    main = uavsar.write(tmp_path, CHANNELS, METADATA, segments=3)
    for image in tmp_path.glob("*_s2_*"):
        image.unlink()
    with pytest.raises(ProductError, match="segment 2 is missing"):
        open_scene(main)
    for image in tmp_path.glob("*_s1_*"):
        image.unlink()
    scene = open_scene(main)
    assert_pixels(scene, {name: pixels[25:] for name, pixels in CHANNELS.items()})
    assert "only [3]" in described(scene).assumptions[-1].text
    assert noted(scene, "segments-missing") == {"segment_count": 3, "found": "[3]"}
    assert noted(scene, "channel-order-assumed") == {"labels": "UAVSAR"}


def test_the_real_annotation(real_data, tmp_path):
    real = one(real_data / "uavsar", "winnip*.ann")
    with pytest.raises(ProductError, match="none of the SLC files"):
        open_scene(real)
    (tmp_path / real.name).symlink_to(real)
    for label in ("HH", "HV", "VH", "VV"):
        with (tmp_path / real.with_suffix(".slc").name.replace("090", "090" + label)).open(
            "wb"
        ) as file:
            file.truncate(276_270_720)  # As the annotation's comments say; takes no disk space.
    scene = open_scene(one(tmp_path, "*VH*.slc"))
    found = described(scene)
    assert scene.hh.shape == (13081, 2640)
    assert LIGHT / found.frequency_hz == pytest.approx(0.24118, abs=1e-5)
    assert found.near_range_m == pytest.approx(13150.0574)
    assert (found.look_side, found.range_bandwidth_hz) == ("left", 20e6)
    assert found.start_time == np.datetime64("2012-07-17T14:36:47")
    assert (found.doppler_centroid_hz, found.geometry_fault) == (0, None)
    assert "L090HV" in found.channel_origin[1]


def test_two_acquisitions_of_a_stack_are_told_apart(tmp_path):
    uavsar.write(tmp_path, CHANNELS, METADATA, segments=1)
    for file in list(tmp_path.iterdir()):
        copy = file.with_name(file.name.replace("120717", "120719"))
        copy.write_bytes(file.read_bytes().replace(b"120717", b"120719"))
    with pytest.raises(ProductError, match="2 scenes"):
        open_scene(tmp_path)
    assert "120719" in open_scene(one(tmp_path, "*120719*VV*.slc")).channel_origin


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("slcVH", "mlcVH", "lacks vh"),
        ("\nslc", "\nmlc", "no single-look complex"),
        ("L090VH", "L090HV", "one file for two"),
        ("= 21 ", "= 20 ", "header belongs"),
        ("(cm)", "(inch)", "unknown unit"),
        ("= winnip", "= ..\\winnip", "outside the product"),
    ],
)
def test_refusals(tmp_path, old, new, cause):
    main = uavsar.write(tmp_path, CHANNELS, METADATA)
    edit(main, old, new)
    with pytest.raises(FrmapError, match=cause):
        open_scene(main)
