"""The two-way phase that each focused pixel holds: the layer's, averaged over its aperture."""

import numpy as np

from frmap.arrays import Plane
from frmap.ionosphere.tec import Tec, two_way_radians_per_tecu
from frmap.mapping.angle_error import AngleError
from frmap.scene.metadata import SPEED_OF_LIGHT


def phase_screen(degrees: Plane, error: AngleError, tec: Tec) -> dict[str, Plane]:
    """`phase_screen` and its errors, from the angle as the pixels see it. NaN wherever TEC is."""
    radians = np.float32(two_way_radians_per_tecu(SPEED_OF_LIGHT / tec.pierce.frequency_hz))
    common = tec.stec_common_std * radians
    known = np.isfinite(common)
    with np.errstate(divide="ignore"):
        per_degree = np.where(known, radians / tec.deg_per_tecu, np.nan)
    local = error.local * per_degree
    varying = common - common.sum(where=known, dtype=float).item() / max(int(known.sum()), 1)
    return {
        "phase_screen": degrees * per_degree + tec.stec_added * radians,
        "phase_screen_std": np.hypot(local, common),
        "phase_screen_relative_std": np.hypot(local, varying),
    }
