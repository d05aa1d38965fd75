"""SAOCOM's Doppler centroid, and the second statements of its geometry."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from frmap.errors import FrmapError
from frmap.findings import finding
from frmap.geometry.cross_check import StatedGeometry, cross_checked
from frmap.geometry.header_limits import without_impossible
from frmap.geometry.rays import pixel_of
from frmap.geometry.times import later, seconds_between
from frmap.pixels.interpolation import BilinearField
from frmap.scene.metadata import SPEED_OF_LIGHT, Metadata
from frmap.storage.headers import HERTZ, METRES, SECONDS, Fields

_CENTRE_HZ = 1275e6
_MOST_DOPPLER_HZ = 5000.0
_NODES = 9
#: Each coefficient of a polynomial, in order, multiplies these powers of range and azimuth time.
_POWERS = ((0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (3, 0), (4, 0))


def with_geometry(
    metadata: Metadata, header: Fields, manifest: Fields | None, shape: tuple[int, int]
) -> Metadata:
    """`metadata`, cross-checked and with the Doppler centroid."""
    metadata = without_impossible(metadata)
    stated = StatedGeometry(
        places=_corners(metadata, manifest, shape) if manifest else (),
        frequency_hz=_CENTRE_HZ,
        frequency_share=0.04,
    )
    with suppress(FrmapError, OverflowError):  # An unreadable witness says nothing.
        stated = replace(stated, **_ends(metadata, header, shape))
    metadata = cross_checked(metadata, shape, stated)
    # The polynomials are in time and range, so they wait for any repair of those.
    try:
        table = _doppler(metadata, header, shape)
    except FrmapError as error:
        return metadata.with_notes(finding("doppler-left-out", cause=error.cause))
    if table is None:
        return metadata
    metadata = replace(
        metadata,
        doppler_centroid_hz=table(*(np.array([(size - 1) / 2]) for size in shape)).item(),
        doppler_table=table if np.ptp(table.values) else None,
    )
    return without_impossible(metadata, doppler_centroid_hz=(-_MOST_DOPPLER_HZ, _MOST_DOPPLER_HZ))


def _ends(metadata: Metadata, header: Fields, shape: tuple[int, int]) -> dict[str, Any]:
    """The last line's time and the far range, from the burst and the sampling constants."""
    start = header.time("BurstInfo/Burst/AzimuthStartTime")
    rate = header.number("SamplingConstants/faz_hz", units=HERTZ)
    near_s = header.number("BurstInfo/Burst/RangeStartTime", units=SECONDS)
    spacing = header.number("SamplingConstants/PSrg_m", units=METRES) or metadata.range_spacing_m
    ends: dict[str, Any] = {}
    if start is not None and rate and rate >= 1:
        ends["last_time"] = later(start, (shape[0] - 1) / rate)
    if near_s and spacing:
        ends["far_range_m"] = near_s * SPEED_OF_LIGHT / 2 + spacing * (shape[1] - 1)
    return ends


def _corners(metadata: Metadata, manifest: Fields, shape: tuple[int, int]) -> list[Any]:
    """The frame's vertices. Their order is not documented, so the orbit sorts them."""
    try:
        latitude, longitude = (
            manifest.numbers(f"product/features/scene/frame/vertex/{name}")
            for name in ("lat", "lon")
        )
    except FrmapError:
        return []
    if not len(latitude) == len(longitude) == 4 or not (latitude.any() or longitude.any()):
        return []
    order = np.arange(4)
    for side in ("left", "right"):
        with suppress(FrmapError):
            lines, samples = pixel_of(replace(metadata, look_side=side), latitude, longitude)
            if np.isfinite(lines).all():
                pairs = np.argsort(lines).reshape(2, 2)
                order = np.take_along_axis(pairs, np.argsort(samples[pairs]), 1).ravel()
    pixels = [(line, sample) for line in (0, shape[0] - 1) for sample in (0, shape[1] - 1)]
    return [(*pixel, latitude[n], longitude[n]) for pixel, n in zip(pixels, order, strict=True)]


@np.errstate(all="ignore")
def _doppler(metadata: Metadata, header: Fields, shape: tuple[int, int]) -> BilinearField | None:
    """Each polynomial holds at its own time, and values between are interpolated."""
    times, origins = (
        header.times("DopplerCentroid/taz0_Utc"),
        header.numbers("DopplerCentroid/trg0_s"),
    )
    terms = header.numbers("DopplerCentroid/pol/val")
    start, interval = metadata.start_time, metadata.line_interval_s
    near, spacing = metadata.near_range_m, metadata.range_spacing_m
    if not times or start is None or not (interval and near and spacing) or metadata.geometry_fault:
        return None
    if len(origins) != len(times) or len(terms) != len(_POWERS) * len(times):
        raise header.error("its polynomials are incomplete")
    lines, samples = (np.linspace(0, size - 1, _NODES) for size in shape)
    along, across = lines[:, None] * interval, 2 * (near + spacing * samples) / SPEED_OF_LIGHT
    seconds = np.array([seconds_between(start, time) for time in times])
    order, hertz = np.argsort(seconds), np.zeros((_NODES, _NODES))
    for n, coefficients in enumerate(terms.reshape(len(times), -1)):
        weight = np.interp(along, seconds[order], order == n)
        for term, (i, j) in zip(coefficients, _POWERS, strict=True):
            hertz += weight * term * (across - origins[n]) ** i * (along - seconds[n]) ** j
    return BilinearField.on(hertz, lines, samples)
