"""CF attributes of the variables that this package makes."""

_DESCRIPTIONS = {
    "latitude": ("degrees_north", "latitude on the ground"),
    "longitude": ("degrees_east", "longitude on the ground"),
    "pierce_latitude": ("degrees_north", "latitude where the ray crosses the ionospheric shell"),
    "pierce_longitude": ("degrees_east", "longitude where the ray crosses the ionospheric shell"),
    "zenith": ("degree", "zenith angle of the ray at the shell"),
    "field_along_ray": ("nT", "geomagnetic field along the downward ray"),
    "deg_per_tecu": ("degree TECU-1", "one-way Faraday rotation per slant TEC"),
    "faraday": ("degree", "predicted one-way Faraday rotation"),
    "faraday_std": ("degree", "standard deviation of the predicted rotation"),
    "stec": ("TECU", "slant TEC below the platform"),
    "stec_std": ("TECU", "standard deviation of slant TEC"),
    "vtec": ("TECU", "vertical TEC below the platform"),
    "vtec_std": ("TECU", "standard deviation of vertical TEC"),
    "vtec_column": ("TECU", "vertical TEC of the whole column"),
    "phase_advance": ("rad", "one-way ionospheric phase advance"),
    "range_delay": ("m", "ionospheric group delay in slant range"),
}


def attributes(name: str) -> dict[str, str]:
    units, long_name = _DESCRIPTIONS[name]
    return {"units": units, "long_name": long_name}
