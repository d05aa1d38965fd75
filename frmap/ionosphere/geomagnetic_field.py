"""The IGRF geomagnetic field, B = -∇V, from ppigrf's coefficients and Legendre functions.

Those two are not exported, so ppigrf's version is bounded and the tests compare with
`ppigrf.igrf`. That parses its coefficient file on every call: 20 ms, against 2 ms here.
"""

from functools import cache
from itertools import compress

import numpy as np

from frmap.arrays import Floats
from frmap.errors import ModelError
from frmap.geometry.ellipsoid import length, local_axes
from frmap.geometry.times import stamp

_REFERENCE_RADIUS_M = 6_371_200.0
_POINTS_AT_ONCE = 4096


def check_date(time: np.datetime64) -> None:
    first, last = _coefficients()[0][[0, -1]]
    if not first <= time.astype("datetime64[us]") <= last:
        raise ModelError(
            f"{stamp(time)} is outside the IGRF field model, which covers "
            f"{stamp(first)[:10]} to {stamp(last)[:10]}",
            "Check the date. A later one needs a release of frmap with the next IGRF.",
        )


def field_nt(point: Floats, time: np.datetime64, degree: float = np.inf) -> Floats:
    """The field, nT, at (..., 3) Earth-fixed points, from the terms up to `degree`.

    Outside IGRF's years its end is held.
    """
    epochs, terms, table = _coefficients()
    kept = [n <= degree for n, _ in terms]
    terms, table = list(compress(terms, kept)), table[:, kept]
    days = (epochs - time.astype("datetime64[us]")) / np.timedelta64(1, "D")
    place = float(np.interp(0, days, np.arange(len(days))))
    before = min(int(place), len(days) - 2)
    gauss = table[before] + (place - before) * (table[before + 1] - table[before])
    points = point.reshape(-1, 3)
    parts = [
        _synthesise(points[start : start + _POINTS_AT_ONCE], terms, gauss)
        for start in range(0, len(points), _POINTS_AT_ONCE)
    ]
    return np.concatenate(parts).reshape(point.shape)


def _synthesise(points: Floats, terms: list[tuple[int, int]], gauss: np.ndarray) -> Floats:
    from ppigrf.ppigrf import get_legendre

    radius = length(points)
    # The eastward term divides by the cosine of latitude: stay 0.1 m off the axis.
    latitude = np.degrees(np.arctan2(points[:, 2], np.hypot(points[:, 0], points[:, 1])))
    latitude = np.clip(latitude, -89.999999, 89.999999)
    longitude = np.arctan2(points[:, 1], points[:, 0])
    legendre, slope = get_legendre(90 - latitude, terms)
    degree, order = np.array(terms).T
    counts = np.arange(degree.max() + 1)
    decay = ((_REFERENCE_RADIUS_M / radius)[:, None] ** (counts + 2))[:, degree]
    harmonic = gauss * decay * np.exp(1j * longitude[:, None] * counts)[:, order]
    components = (
        (order * legendre * harmonic.imag).sum(1) / np.cos(np.radians(latitude)),
        (slope * harmonic.real).sum(1),
        ((degree + 1) * legendre * harmonic.real).sum(1),
    )
    axes = local_axes(latitude, np.degrees(longitude))
    return np.asarray(np.einsum("ap,apx->px", components, axes))


@cache
def _coefficients() -> tuple[np.ndarray, list[tuple[int, int]], np.ndarray]:
    """The epochs, the (degree, order) terms, and Gauss's g - ih in nT by epoch and term."""
    from ppigrf.ppigrf import read_shc

    g, h = read_shc()
    epochs = g.index.to_numpy().astype("datetime64[us]")
    return epochs, list(g.columns), g.to_numpy() - 1j * h.to_numpy()
