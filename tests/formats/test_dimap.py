import re

import numpy as np
import pytest

from frmap.errors import FrmapError
from frmap.formats.opening import open_scene
from frmap.scene.metadata import Metadata
from tests.products import dimap
from tests.products.common import gdal_pixels, write_envi
from tests.products.sample import (
    CHANNELS,
    METADATA,
    assert_metadata,
    assert_pixels,
    described,
    noted,
)


def test_pixels_agree_with_gdal(tmp_path):
    scene = open_scene(dimap.write(tmp_path, CHANNELS, METADATA))
    assert_pixels(scene)
    assert_metadata(scene)
    i, q = (gdal_pixels(tmp_path / "scene.data" / f"{part}_VH.img")[0] for part in "iq")
    np.testing.assert_array_equal(scene.vh, i + 1j * q)
    assert described(scene).channel_origin[2] == "i_VH and q_VH"
    assert not described(scene).faraday_corrected


def test_amplitude_and_phase_stand_in_for_virtual_bands(tmp_path):
    main = dimap.write(tmp_path, CHANNELS, METADATA, polar=True, swath="S1_")
    assert_pixels(open_scene(main), atol=1e-6)


def test_integers_are_scaled_and_only_both_parts_zero_is_no_data(tmp_path):
    channels = {name: pixels.copy() for name, pixels in CHANNELS.items()}
    channels["hh"][0, :2] = np.nan, 0.5j
    main = dimap.write(tmp_path, channels, METADATA, scale=2e-4)
    assert_pixels(open_scene(main), channels, atol=2e-4)


def test_unset_values_are_unknown(tmp_path):
    found = described(open_scene(dimap.write(tmp_path, CHANNELS, Metadata())))
    assert set(found.to_attrs()) == {"source", "product_format", "channel_origin"}


@pytest.mark.parametrize(
    ("metadata", "attributes", "corrected"),
    [
        (Metadata(faraday_corrected=True), {}, True),
        (Metadata(), {"faradayRotationCorrectionApplied": "true"}, True),
        (Metadata(), {"faradayRotationCorrectionApplied": "false"}, False),
        (Metadata(), {"FaradayRotation": "-0.284"}, True),
        (Metadata(), {"FaradayRotation": "0.0"}, False),
    ],
)
def test_a_correction_is_noticed(tmp_path, metadata, attributes, corrected):
    scene = open_scene(dimap.write(tmp_path, CHANNELS, metadata, **attributes))
    assert described(scene).faraday_corrected == corrected


@pytest.mark.parametrize(
    ("flags", "incidence", "usable"),
    [({}, [20, 24], True), ({}, [24, 20], False), ({"is_terrain_corrected": 1}, [20, 24], False)],
)
def test_resampled_or_mirrored_images_have_no_geometry(tmp_path, flags, incidence, usable):
    main = dimap.write(tmp_path, CHANNELS, METADATA, **flags)
    grid = tmp_path / "scene.data" / "tie_point_grids" / "incident_angle.img"
    write_envi(grid, np.array([incidence], ">f4"))
    found = described(open_scene(main))
    assert (found.near_range_m is not None) == usable == (not found.assumptions)
    assert usable or noted(found, "not-radar-geometry") == {}


def test_a_renamed_product_opens(tmp_path):
    dimap.write(tmp_path, CHANNELS, METADATA).rename(tmp_path / "other.dim")
    assert_pixels(open_scene((tmp_path / "scene.data").rename(tmp_path / "other.data")))


@pytest.mark.parametrize(
    ("pattern", "replacement", "cause"),
    [
        (">q_HV", ">Sigma0_HV", "no i and q bands for hv"),
        (">._VH", ">x", "lacks vh"),
        (">i_VV", ">i_HH_slv1", "stack"),
        (r">\w+_[HV]{2}<", ">T11<", "polarimetric matrix"),
        ('href="', 'href="../', "outside the product"),
        ("NCOLS>21", "NCOLS>22", "its images have"),
    ],
)
def test_refusals(tmp_path, pattern, replacement, cause):
    main = dimap.write(tmp_path, CHANNELS, METADATA)
    main.write_text(re.sub(pattern, replacement, main.read_text()))
    with pytest.raises(FrmapError, match=cause):
        open_scene(main)
