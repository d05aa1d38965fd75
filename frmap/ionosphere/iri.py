"""Vertical TEC from the International Reference Ionosphere, and the solar flux that drives it."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from frmap.arrays import Floats
from frmap.findings import Finding, finding
from frmap.ionosphere.pierce_points import ELECTRONS_PER_TECU
from frmap.ionosphere.pyiri import coefficient_folder, library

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
_SOLAR_CYCLE_MONTHS = 132


@dataclass(frozen=True)
class IriColumns:
    """TECU from the ground up to three heights."""

    below_platform: Floats
    to_iri_top: Floats
    to_gnss: Floats


def iri_columns(
    latitude: Floats, longitude: Floats, time: np.datetime64, f107: float, altitude_km: float
) -> IriColumns:
    """Integrate IRI's profile over places (degrees, any shape), for an F10.7 in `FLUX_RANGE`."""
    places = np.stack([np.ravel(latitude), np.ravel(longitude)])
    tops = np.array([altitude_km, IRI_TOP_KM, GNSS_HEIGHT_KM])
    weights = np.stack([_trapezoid_weights(top) for top in tops]) * 1e3 / ELECTRONS_PER_TECU
    parts = [
        weights @ _density(places[:, start : start + _POINTS_AT_ONCE], time, f107)
        for start in range(0, places.shape[1], _POINTS_AT_ONCE)
    ]
    return IriColumns(*np.concatenate(parts, axis=1).reshape((3, *np.shape(latitude))))


def _density(places: Floats, time: np.datetime64, f107: float) -> Floats:
    """Electrons per m³, by height and place."""
    moment = time.astype("datetime64[s]").item()
    hour = moment.hour + moment.minute / 60 + moment.second / 3600
    latitude, longitude = places
    when = moment.year, moment.month, moment.day, np.array([hour])
    with np.errstate(all="ignore"):  # it marks an absent F1 layer with NaN
        *_, density = library().IRI_density_1day(
            *when, longitude, latitude, _HEIGHTS_KM, f107, coefficient_folder()
        )
    return np.asarray(density[0])


def _trapezoid_weights(top_km: float) -> Floats:
    """Weights, in km, that integrate a profile on `_HEIGHTS_KM` up to a height."""
    gaps = np.diff(_HEIGHTS_KM)
    part = np.clip((top_km - _HEIGHTS_KM[:-1]) / gaps, 0, 1)
    upper = gaps * part**2 / 2
    return np.asarray(np.append(gaps * part - upper, 0) + np.insert(upper, 0, 0))


def monthly_flux(time: np.datetime64) -> tuple[float, Finding | None]:
    """The month's mean F10.7 in sfu, and a note if the bundled table lacks that month."""
    first, fluxes = _table()
    month = time.astype("datetime64[M]")
    index, count = int((month - first).astype(int)), len(fluxes)
    if 0 <= index < count:
        return fluxes[index], None
    if count <= index < count + 12:
        flux, how = float(np.mean(fluxes[-6:])), "the mean of its last six months"
    else:
        start = 0 if index < 0 else count - _SOLAR_CYCLE_MONTHS
        flux = fluxes[start + (index - start) % _SOLAR_CYCLE_MONTHS]
        how = "from the same phase of an 11-year solar cycle"
    span = {"first": str(first), "last": str(first + np.timedelta64(count - 1, "M"))}
    return flux, finding("flux-guessed", month=str(month), flux_sfu=flux, how=how, **span)


@cache
def _table() -> tuple[np.datetime64, list[float]]:
    text = files("frmap.ionosphere").joinpath("f107_monthly.csv").read_text(encoding="utf-8")
    rows = [line.split(",") for line in text.splitlines() if line[:1].isdigit()]
    return np.datetime64(rows[0][0], "M"), [float(flux) for _, flux in rows]
