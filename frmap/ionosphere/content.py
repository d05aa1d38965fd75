"""The electrons to be expected above a place, from IRI or from IONEX maps, with an error."""

from dataclasses import dataclass

import numpy as np

from frmap.errors import ModelError
from frmap.ionosphere.ellipsoid import Floats
from frmap.ionosphere.ionex import measured_tec
from frmap.ionosphere.iri import FLUX_RANGE, iri_columns
from frmap.ionosphere.solar_flux import monthly_flux
from frmap.settings import IonosphereSettings

# Standard deviations as (share of the TEC below the platform, with the flux known and guessed).
# IRI is a monthly median; with IONEX only the share of the column below the platform is modelled.
IRI_ERROR = (0.30, 0.50)
SCALING_ERROR = (0.15, 0.20)
#: Standard deviations of the whole column, TECU.
LEAST_COLUMN_ERROR = 2.0
ERROR_WITHOUT_RMS = 5.0


@dataclass(frozen=True)
class Content:
    """Vertical TEC, TECU."""

    column: Floats
    below_platform: Floats
    below_platform_std: Floats
    source: str
    f107: float
    warnings: list[str]


def expected_content(
    latitude: Floats,
    longitude: Floats,
    time: np.datetime64,
    altitude_km: float,
    settings: IonosphereSettings,
) -> Content:
    flux, guess = monthly_flux(time) if settings.f107 is None else (float(settings.f107), None)
    warnings = [guess] if guess else []
    if (usable := float(np.clip(flux, *FLUX_RANGE))) != flux:
        warnings.append(f"IRI cannot follow an F10.7 of {flux:.0f} sfu; {usable:.0f} is used.")
    unsure = bool(warnings)
    model = iri_columns(latitude, longitude, time, usable, altitude_km)

    if settings.ionex is None:
        source, column, share_error = "IRI", model.to_iri_top, IRI_ERROR[unsure]
        share, column_error = model.below_platform / column, np.asarray(LEAST_COLUMN_ERROR)
    else:
        maps = measured_tec(settings.ionex, latitude, longitude, time)
        source, column, share_error = f"IONEX {maps.path.name}", maps.vtec, SCALING_ERROR[unsure]
        if np.isnan(column).all():
            raise ModelError(
                "its maps have no value at this place",
                "Give a global map, or leave --ionex out to use IRI.",
                maps.path,
            )
        if np.isnan(column).any():
            warnings.append(f"{source} has no value at some places; they are NaN.")
        if (np.isnan(maps.rms) & ~np.isnan(column)).any():
            warnings.append(f"{source} gives no RMS here; {ERROR_WITHOUT_RMS:g} TECU is assumed.")
        share = model.below_platform / model.to_gnss
        rms = np.nan_to_num(maps.rms, nan=ERROR_WITHOUT_RMS)
        column_error = np.maximum(rms, LEAST_COLUMN_ERROR)
    error = share * np.hypot(share_error * column, column_error)
    return Content(column, share * column, error, source, usable, warnings)
