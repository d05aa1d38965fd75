"""Vertical electron content from the International Reference Ionosphere."""

from dataclasses import dataclass

import numpy as np

from frmap.ionosphere.ellipsoid import Floats
from frmap.ionosphere.pyiri import coefficient_folder, library
from frmap.ionosphere.shell import ELECTRONS_PER_TECU

#: The fluxes that the model can follow: its activity index turns back down above the second.
FLUX_RANGE = (60.0, 298.0)
IRI_TOP_KM = 2000.0
GNSS_HEIGHT_KM = 20200.0

_HEIGHTS_KM = np.concatenate(
    [
        np.arange(60.0, 160, 4),
        np.arange(160.0, 800, 10),
        np.geomspace(800, IRI_TOP_KM, 20, endpoint=False),
        np.geomspace(IRI_TOP_KM, GNSS_HEIGHT_KM, 20),
    ]
)
_POINTS_AT_ONCE = 2048


@dataclass(frozen=True)
class Columns:
    """TECU from the ground up to three heights."""

    below_platform: Floats
    to_iri_top: Floats
    to_gnss: Floats


def iri_columns(
    latitude: Floats, longitude: Floats, time: np.datetime64, f107: float, altitude_km: float
) -> Columns:
    """The content above places of any (equal) shape, in degrees."""
    places = np.stack([np.ravel(latitude), np.ravel(longitude)])
    tops = np.array([altitude_km, IRI_TOP_KM, GNSS_HEIGHT_KM])
    weights = np.stack([_trapezoid_weights(top) for top in tops]) * 1e3 / ELECTRONS_PER_TECU
    parts = [
        weights @ _density(places[:, start : start + _POINTS_AT_ONCE], time, f107)
        for start in range(0, places.shape[1], _POINTS_AT_ONCE)
    ]
    return Columns(*np.concatenate(parts, axis=1).reshape((3, *np.shape(latitude))))


def _density(places: Floats, time: np.datetime64, f107: float) -> Floats:
    """Electrons per m³, by height and place."""
    moment = time.astype("datetime64[s]").item()
    hour = moment.hour + moment.minute / 60 + moment.second / 3600
    latitude, longitude = places
    with np.errstate(all="ignore"):  # it marks an absent F1 layer with NaN
        *_, density = library().IRI_density_1day(
            *(moment.year, moment.month, moment.day, np.array([hour])),
            *(
                longitude,
                latitude,
                _HEIGHTS_KM,
                float(np.clip(f107, *FLUX_RANGE)),
                coefficient_folder(),
            ),
        )
    return np.asarray(density[0])


def _trapezoid_weights(top_km: float) -> Floats:
    """Weights, in km, that integrate a profile on `_HEIGHTS_KM` up to a height."""
    gaps = np.diff(_HEIGHTS_KM)
    part = np.clip((top_km - _HEIGHTS_KM[:-1]) / gaps, 0, 1)
    upper = gaps * part**2 / 2
    return np.asarray(np.append(gaps * part - upper, 0) + np.insert(upper, 0, 0))
