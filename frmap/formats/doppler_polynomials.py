"""A Doppler centroid that a header gives as polynomials in range, each for one time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from frmap.findings import finding
from frmap.geometry.times import seconds_between
from frmap.pixels.interpolation import BilinearField
from frmap.scene.metadata import SPEED_OF_LIGHT, Metadata

_NODES = 17
_MAX_HZ = 3e4


@dataclass(frozen=True)
class DopplerPolynomial:
    time: np.datetime64 | None
    #: The two-way time of flight that the polynomial's variable counts from.
    origin_s: float
    #: The constant term comes first, so the units are Hz, Hz/s and so on.
    coefficients: Sequence[float]


def with_doppler(
    metadata: Metadata, shape: tuple[int, int], polynomials: Sequence[DopplerPolynomial]
) -> Metadata:
    """`metadata` with the centroid. Before the first time and after the last it stays level."""
    near, spacing = metadata.near_range_m, metadata.range_spacing_m
    start, interval = metadata.start_time, metadata.line_interval_s
    if not (polynomials and near and spacing and interval and start is not None):
        return metadata
    lines, samples = (np.linspace(0, max(size - 1, 1), _NODES) for size in shape)
    with np.errstate(all="ignore"):
        flight_s = 2 * (near + spacing * samples) / SPEED_OF_LIGHT
        rows = np.array(
            [np.polyval(each.coefficients[::-1], flight_s - each.origin_s) for each in polynomials]
        )
        at = np.array(
            [0 if p.time is None else seconds_between(start, p.time) for p in polynomials]
        )
        order = np.argsort(at)
        hertz = np.column_stack(
            [np.interp(lines * interval, at[order], column[order]) for column in rows.T]
        )
    if not (np.abs(hertz) < _MAX_HZ).all():
        return metadata.with_notes(finding("doppler-left-out", threshold_hz=_MAX_HZ))
    return replace(
        metadata,
        doppler_centroid_hz=float(hertz[_NODES // 2, _NODES // 2]),
        doppler_table=BilinearField(hertz, lines, samples) if np.ptp(hertz) else None,
    )
