"""The rotation to be expected from the field and the electron content."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from frmap.ionosphere.content import Content, expected_content
from frmap.ionosphere.ellipsoid import Floats
from frmap.ionosphere.shell import Crossing
from frmap.ionosphere.times import stamp
from frmap.ionosphere.view import View
from frmap.settings import IonosphereSettings


@dataclass(frozen=True)
class Expectation:
    """Means over a scene; the pierce point and vertical TEC are those of its centre."""

    #: One-way.
    faraday_deg: float
    faraday_std_deg: float
    #: Per slant TECU.
    deg_per_tecu: float
    #: The whole column at the pierce point.
    vtec_column_tecu: float
    #: Below the platform.
    vtec_tecu: float
    vtec_std_tecu: float
    stec_tecu: float
    field_along_ray_nt: float
    zenith_deg: float
    pierce_latitude_deg: float
    pierce_longitude_deg: float
    time: str
    f107_sfu: float
    source: str
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON."""
        return asdict(self)


def expect(view: View, settings: IonosphereSettings) -> Expectation:
    """The ionosphere's rotation of a scene, whether or not it has since been removed."""
    crossing, centre = view.crossing, view.grid.centre
    place = np.asarray(crossing.latitude[centre]), np.asarray(crossing.longitude[centre])
    content = expected_content(*place, view.time, crossing.altitude_m[centre] / 1e3, settings)
    values = quantities(crossing, content, lambda nodes: np.asarray(view.grid.mean(nodes)))
    values.update(pierce_latitude_deg=place[0], pierce_longitude_deg=place[1])
    return Expectation(
        **{key: float(value) for key, value in values.items()},
        time=stamp(view.time),
        f107_sfu=content.f107,
        source=content.source,
        warnings=content.warnings,
    )


def quantities(
    crossing: Crossing, content: Content, mean: Callable[[Floats], Floats] = np.asarray
) -> dict[str, Floats]:
    """The numeric fields of `Expectation`, for each ray or as a `mean` over the rays."""
    vtec, vtec_std = content.below_platform, content.below_platform_std
    per_vertical = mean(crossing.deg_per_tecu / crossing.cos_zenith)
    return {
        "faraday_deg": per_vertical * vtec,
        "faraday_std_deg": np.hypot(per_vertical * vtec_std, mean(crossing.vertical_shift) * vtec),
        "deg_per_tecu": mean(crossing.deg_per_tecu),
        "vtec_column_tecu": content.column,
        "vtec_tecu": vtec,
        "vtec_std_tecu": vtec_std,
        "stec_tecu": mean(1 / crossing.cos_zenith) * vtec,
        "field_along_ray_nt": mean(crossing.field_along_ray_nt),
        "zenith_deg": mean(np.degrees(np.arccos(np.minimum(crossing.cos_zenith, 1)))),
        "pierce_latitude_deg": crossing.latitude,
        "pierce_longitude_deg": crossing.longitude,
    }
