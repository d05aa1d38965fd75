"""The TEC that IRI or IONEX maps give above a place, and the rotation that it predicts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from frmap.arrays import Floats
from frmap.errors import ModelError
from frmap.findings import Finding, finding
from frmap.geometry.times import stamp
from frmap.ionosphere.gnss_tec import measured_tec
from frmap.ionosphere.iri import FLUX_RANGE, iri_columns, monthly_flux
from frmap.ionosphere.pierce_points import PierceGrid, PiercePoints
from frmap.ionosphere.plasmasphere import PLASMASPHERE_ERROR, plasmasphere_tec, share_below
from frmap.settings import IonosphereSettings
from frmap.wording import option

# Standard deviations as (share of the TEC below the platform, with the flux known and guessed).
# IRI is a monthly median; with IONEX only the share of the column below the platform is modelled.
IRI_ERROR = (0.30, 0.50)
SCALING_ERROR = (0.15, 0.20)
#: Added for forecast maps, as a share of the column.
FORECAST_ERROR = 0.20
#: Standard deviations of the whole column, TECU.
LEAST_COLUMN_ERROR = 2.0
ERROR_WITHOUT_RMS = 5.0


@dataclass(frozen=True)
class ModelTec:
    """Vertical TEC, TECU."""

    column: Floats
    below_platform: Floats
    below_platform_std: Floats
    source: str
    f107: float
    notes: list[Finding]


def model_tec(
    latitude: Floats,
    longitude: Floats,
    time: np.datetime64,
    altitude_km: float,
    settings: IonosphereSettings,
) -> ModelTec:
    """Vertical TEC over pierce points, in degrees, and the part below `altitude_km`.

    An IONEX column loses the plasmasphere, and the rest is shared out as IRI's profile is.
    """
    flux, guess = monthly_flux(time) if settings.f107 is None else (float(settings.f107), None)
    notes = [guess] if guess else []
    if (usable := float(np.clip(flux, *FLUX_RANGE))) != flux:
        notes.append(finding("flux-limited", flux_sfu=flux, threshold_sfu=usable))
    unsure = bool(notes)
    model = iri_columns(latitude, longitude, time, usable, altitude_km)

    if settings.ionex is None:
        column, below = model.to_iri_top, model.below_platform
        error = below / column * np.hypot(IRI_ERROR[unsure] * column, LEAST_COLUMN_ERROR)
        return ModelTec(column, below, error, "IRI", usable, notes)

    maps = measured_tec(settings.ionex, latitude, longitude, time)
    source, column = f"IONEX {' and '.join(path.name for path in maps.paths)}", maps.vtec
    if np.isnan(column).all():
        raise ModelError(
            "its maps have no value at this place",
            f"Give a global map, or leave {option('ionex')} out to use IRI.",
            maps.paths[0],
        )
    notes += maps.notes
    if np.isnan(column).any():
        notes.append(finding("ionex-gaps", source=source, share=np.isnan(column).mean()))
    if (np.isnan(maps.rms) & ~np.isnan(column)).any():
        notes.append(finding("ionex-no-rms", source=source, assumed_tecu=ERROR_WITHOUT_RMS))
    share = model.below_platform / model.to_gnss
    plasmasphere = plasmasphere_tec(latitude, longitude, column)
    # What the plasmasphere takes from the share that IRI alone would give.
    lost = plasmasphere * (share - share_below(altitude_km))
    rms = np.maximum(np.nan_to_num(maps.rms, nan=ERROR_WITHOUT_RMS), LEAST_COLUMN_ERROR)
    relative = np.hypot(SCALING_ERROR[unsure], FORECAST_ERROR * maps.forecast)
    error = np.hypot(share * np.hypot(relative * column, rms), PLASMASPHERE_ERROR * lost)
    return ModelTec(column, share * column - lost, error, source, usable, notes)


@dataclass(frozen=True)
class PredictedAngle:
    """Means over a scene; the pierce point and vertical TEC are those of its centre."""

    #: The one-way rotation.
    faraday_deg: float
    faraday_std_deg: float
    #: The rotation that one TECU along the ray causes.
    deg_per_tecu: float
    #: The whole column at the pierce point.
    vtec_column_tecu: float
    #: The part of that column which lies below the platform.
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
    notes: list[Finding]

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON."""
        record = {name: value for name, value in vars(self).items() if name != "notes"}
        return record | {"warnings": [note.text for note in self.notes]}


def predict_angle(traced: PierceGrid, settings: IonosphereSettings) -> PredictedAngle:
    """A scene's mean rotation Ω = σ VTEC sec χ, whether or not it has since been removed."""
    crossing, centre = traced.crossing, traced.grid.centre
    place = np.asarray(crossing.latitude[centre]), np.asarray(crossing.longitude[centre])
    tec = model_tec(*place, traced.time, crossing.altitude_m[centre] / 1e3, settings)
    values = predicted_values(crossing, tec, lambda nodes: np.asarray(traced.grid.mean(nodes)))
    values.update(pierce_latitude_deg=place[0], pierce_longitude_deg=place[1])
    return PredictedAngle(
        **{key: float(value) for key, value in values.items()},
        time=stamp(traced.time),
        f107_sfu=tec.f107,
        source=tec.source,
        notes=tec.notes,
    )


def predicted_values(
    crossing: PiercePoints, tec: ModelTec, mean: Callable[[Floats], Floats] = np.asarray
) -> dict[str, Floats]:
    """The numeric fields of `PredictedAngle`, for each ray or as a `mean` over the rays."""
    vtec, vtec_std = tec.below_platform, tec.below_platform_std
    per_vertical = mean(crossing.deg_per_tecu / crossing.cos_zenith)
    return {
        "faraday_deg": per_vertical * vtec,
        "faraday_std_deg": np.hypot(per_vertical * vtec_std, mean(crossing.vertical_shift) * vtec),
        "deg_per_tecu": mean(crossing.deg_per_tecu),
        "vtec_column_tecu": tec.column,
        "vtec_tecu": vtec,
        "vtec_std_tecu": vtec_std,
        "stec_tecu": mean(1 / crossing.cos_zenith) * vtec,
        "field_along_ray_nt": mean(crossing.field_along_ray_nt),
        "zenith_deg": mean(np.degrees(np.arccos(np.minimum(crossing.cos_zenith, 1)))),
        "pierce_latitude_deg": crossing.latitude,
        "pierce_longitude_deg": crossing.longitude,
    }
