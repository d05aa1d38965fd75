"""The electrons far above a SAR that a GNSS column counts and IRI's profile lacks.

The form follows what Jason-1's GPS receiver saw above 1336 km (Yizengaw et al. 2008,
doi:10.1016/j.jastp.2008.04.022): most at the equator, about 10 % of the column by day and up to
60 % at night. A content that is the same at all hours gives both. Its size is an allowance.
"""

import numpy as np

from frmap.arrays import Floats
from frmap.ionosphere.iri import GNSS_HEIGHT_KM

#: Its standard deviation, as a share of itself.
PLASMASPHERE_ERROR = 0.5
_EQUATOR_TECU = 5.0
_LARGEST_SHARE = 0.6
_BASE_KM = 1336.0
_EARTH_RADIUS_KM = 6371.0
#: Latitude and longitude of the dipole's northern pole, which moves under a degree in a decade.
_POLE = np.radians([80.6, -72.7])


def plasmasphere_tec(latitude: Floats, longitude: Floats, column: Floats) -> Floats:
    """Its part of a GNSS `column` over places in degrees, TECU."""
    north, east = np.radians(latitude), np.radians(longitude) - _POLE[1]
    sin_magnetic = np.sin(north) * np.sin(_POLE[0])
    sin_magnetic += np.cos(north) * np.cos(_POLE[0]) * np.cos(east)
    most = _LARGEST_SHARE * np.maximum(column, 0)
    return np.asarray(np.minimum(_EQUATOR_TECU * (1 - sin_magnetic**2), most))


def share_below(altitude_km: float) -> float:
    """How much of it lies below a height, for a density that falls as the radius to the fourth."""
    base, here, top = (_EARTH_RADIUS_KM + np.array([_BASE_KM, altitude_km, GNSS_HEIGHT_KM])) ** -3
    return float(np.clip((base - here) / (base - top), 0, 1))
