"""Taking unequal noise out of the rotation terms, where it would bias the angle."""

from typing import Any

import numpy as np

from frmap.polarimetry.terms import UU, UV, VV, Sums


def noise_level(uu: Any, vv: Any, uv: Any, nu: Any, nv: Any, nuv: Any) -> Any:
    """The multiple of the noise matrix [[nu, nuv], [nuv, nv]] that leaves (u, v) on one axis."""
    half, determinant = (uu * nv + vv * nu) / 2 - uv * nuv, nu * nv - nuv**2
    root = np.sqrt(np.maximum(half**2 - determinant * (uu * vv - uv**2), 0))
    return np.maximum(half - root, 0) / determinant


@np.errstate(invalid="ignore")
def whitened(sums: Sums, shape: Any) -> Sums:
    """The sums as they would be if u and v held equal, unrelated noise.

    `shape` is the noise's |u|², |v|² and Re(u v*) up to a factor, each of which broadcasts to a
    term. The factor is each sum's own smaller eigenvalue, so the level may vary over the scene.
    """
    nu, nv, nuv = shape
    if np.all((nu == nv) & (nuv == 0)):
        return sums
    uu, vv, uv = sums[[UU, VV, UV]].astype(float)
    level = noise_level(uu, vv, uv, nu, nv, nuv)
    uu, vv, uv = uu - level * nu, vv - level * nv, uv - level * nuv
    # What sets the angle's error is the noise across the signal's axis, so that is put back.
    across = level * np.nan_to_num((vv * nu + uu * nv - 2 * uv * nuv) / (uu + vv))
    made = sums.copy()
    made[[UU, VV, UV]] = uu + across, vv + across, uv
    return made
