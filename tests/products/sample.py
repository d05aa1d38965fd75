"""Small scenes with every kind of metadata, and checks that a product gives them back."""

from dataclasses import replace

import numpy as np
import pytest

from frmap.scene.metadata import Metadata, Orbit
from tests.reference import rotated_channels

CHANNELS = rotated_channels((37, 21), 7.0)
_TIME = 10.0 * np.arange(8)
_ANGLE = 0.3 + 1.06e-3 * _TIME
METADATA = Metadata(
    frequency_hz=1.27e9,
    start_time=np.datetime64("2021-11-14T22:17:23.058780", "ns"),
    line_interval_s=4.6e-4,
    near_range_m=774_031.25,
    range_spacing_m=4.9965,
    azimuth_spacing_m=3.198,
    range_bandwidth_hz=21.9e6,
    look_side="left",
    orbit=Orbit(
        np.datetime64("2021-11-14T22:16:50", "ns"),
        _TIME,
        7.07e6 * np.column_stack([0.6 * np.cos(_ANGLE), 0.8 * np.cos(_ANGLE), np.sin(_ANGLE)]),
        7494 * np.column_stack([-0.6 * np.sin(_ANGLE), -0.8 * np.sin(_ANGLE), np.cos(_ANGLE)]),
    ),
)
NUMBERS = (
    "frequency_hz",
    "line_interval_s",
    "near_range_m",
    "range_spacing_m",
    "azimuth_spacing_m",
    "range_bandwidth_hz",
)


def noise(shape=(37, 29), seed=0):
    rng = np.random.default_rng(seed)
    return {
        name: rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
        for name in CHANNELS
    }


def acquisition(**changes):
    """A circular orbit that starts on the day before the scene."""
    time = 85_800.0 + 60 * np.arange(28)
    radius, rate = 7.0e6, 1.078e-3
    angle = rate * (time - time[0])
    axes = np.array([[0.6, 0.8, 0.0], [-0.08, 0.06, np.sqrt(0.99)]])
    position = radius * np.c_[np.cos(angle), np.sin(angle)] @ axes
    velocity = radius * rate * np.c_[-np.sin(angle), np.cos(angle)] @ axes
    metadata = Metadata(
        frequency_hz=1.2365e9,
        start_time=np.datetime64("2016-03-01T00:03:20.123456", "ns"),
        line_interval_s=1 / 2122.318,
        near_range_m=745_321.0,
        range_spacing_m=2.860844,
        azimuth_spacing_m=3.2,
        range_bandwidth_hz=42e6,
        look_side="left",
        orbit=Orbit(np.datetime64("2016-02-29", "ns"), time, position, velocity),
    )
    return replace(metadata, **changes)


def described(scene):
    return Metadata.from_attrs(scene.attrs)


def noted(scene, code):
    """The values of the one note with this code, in a scene or in its `Metadata`."""
    metadata = scene if isinstance(scene, Metadata) else described(scene)
    matching = [note.values for note in metadata.assumptions if note.code == code]
    assert len(matching) == 1, metadata.assumptions
    return matching[0]


def only(*names):
    return {name: CHANNELS[name] for name in names}


def assert_pixels(scene, channels=CHANNELS, atol=0.0):
    loaded = scene.compute(scheduler="synchronous")
    for name, expected in channels.items():
        assert loaded[name].dtype == np.complex64
        np.testing.assert_allclose(loaded[name], expected, rtol=0, atol=atol, err_msg=name)


def assert_metadata(scene):
    found = described(scene)
    for name in NUMBERS:
        assert getattr(found, name) == pytest.approx(getattr(METADATA, name), rel=1e-12), name
    assert (found.start_time, found.look_side) == (METADATA.start_time, METADATA.look_side)
    assert found.orbit.to_json() == METADATA.orbit.to_json()


def assert_acquisition(scene, expected, time_tolerance_us=0):
    found = described(scene)
    for name, value in vars(expected).items():
        if isinstance(value, float):
            assert getattr(found, name) == pytest.approx(value, rel=1e-10), name
    assert abs(found.start_time - expected.start_time) <= np.timedelta64(time_tolerance_us, "us")
    assert found.look_side == expected.look_side
    offset = (found.orbit.epoch - expected.orbit.epoch) / np.timedelta64(1, "s")
    np.testing.assert_allclose(found.orbit.time_s + offset, expected.orbit.time_s, rtol=1e-12)
    np.testing.assert_allclose(found.orbit.position_m, expected.orbit.position_m, atol=1e-6)
    np.testing.assert_allclose(found.orbit.velocity_m_s, expected.orbit.velocity_m_s, atol=1e-9)


def patch(path, offset, content):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(content)


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def one(folder, pattern):
    return min(folder.rglob(pattern))


def truncate(path, fraction=0.6):
    path.write_bytes(path.read_bytes()[: int(fraction * path.stat().st_size)])
