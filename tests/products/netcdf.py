"""A netCDF file as xarray writes it, with frmap's attributes."""

import numpy as np
import xarray as xr

DIMS = ("azimuth", "range")


def write(folder, channels, metadata, *, pairs=None, engine="netcdf4", **options):
    """Returns the file. `pairs` names I and Q, as in ("{}_re", "{}_im"); otherwise complex."""
    variables = {name: (DIMS, pixels) for name, pixels in channels.items()}
    if pairs:
        variables = {
            pattern.format(name): (DIMS, take(pixels))
            for name, pixels in channels.items()
            for pattern, take in zip(pairs, (np.real, np.imag), strict=True)
        }
    elif engine == "netcdf4":
        options["auto_complex"] = True
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "scene.nc"
    xr.Dataset(variables, attrs=metadata.to_attrs()).to_netcdf(path, engine=engine, **options)
    return path
