"""What a scene shows of its radar: one combination of the channels that holds only noise.

Calibrated reciprocal ground has a signal s = u cos 2Ω + v sin 2Ω, and none in e = v cos 2Ω -
u sin 2Ω. Through any other radar e = jτ s + β a + γ b. Those five real numbers are the `leakage`,
and with Ω they fix the null vector. Nothing else of the radar can be seen at one angle.
"""

from typing import Any

import numpy as np

from frmap.arrays import Floats
from frmap.calibration.distortion import Matrix

#: The rows of a frame. `SIGNALS` are those that the ground fills.
S, E, A, B = range(4)
SIGNALS = [S, A, B]
LEAKAGE_TERMS = 5


def turned(rows: Matrix, turns: Any) -> Matrix:
    """[s, e, a, b] from [u, v, a, b] along the last axis but one, where 2Ω is `turns`."""
    cos, sin = np.cos(turns)[..., None], np.sin(turns)[..., None]
    u, v, a, b = np.moveaxis(rows, -2, 0)
    return np.stack(np.broadcast_arrays(cos * u + sin * v, cos * v - sin * u, a, b), axis=-2)


def null_vector(rows: Matrix, turns: Any, leakage: Floats) -> Matrix:
    """Over the channels, from its coordinates under the calibration `rows`."""
    frame = turned(rows, turns)
    shares = np.insert(leakage, 0, 0, axis=-1).view(complex)
    return np.asarray(frame[..., E, :] - (shares[..., None] * frame[..., SIGNALS, :]).sum(-2))


def coordinates(nulls: Matrix, rows: Matrix, near: float) -> tuple[Floats, Floats]:
    """The inverse of `null_vector`. 2Ω is known modulo π, and is taken close to `near`."""
    parts = (nulls[..., None, :] @ np.linalg.inv(rows))[..., 0, :]
    u, v = parts[..., 0], parts[..., 1]
    turns = close_to(near, principal_turn(abs(v) ** 2, abs(u) ** 2, -(u * v.conj()).real))
    return turns, shares_of_signals(turned(parts[..., None], turns)[..., 0])[..., 1:]


def shares_of_signals(parts: Matrix) -> Floats:
    """From a null vector over [s, e, a, b]: the change of 2Ω, and then the leakage."""
    return np.ascontiguousarray(-parts[..., SIGNALS] / parts[..., [E]]).view(float)


def principal_turn(uu: Any, vv: Any, uv: Any) -> Floats:
    """2Ω of Bickel and Bates, in radians."""
    return np.asarray(np.arctan2(2 * uv, uu - vv) / 2)


def close_to(reference: Any, turns: Floats) -> Floats:
    return np.asarray(turns - np.pi * np.rint((turns - reference) / np.pi))


def mean_turn(turns: Floats, weights: Floats, axis: int | None = None) -> Any:
    return np.angle(np.sum(weights * np.exp(2j * turns), axis)) / 2
