"""Pieces that several fixture writers need."""

import warnings
from contextlib import contextmanager
from xml.etree import ElementTree

import numpy as np

LIGHT = 299_792_458.0
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
ENVI_TYPES = {"i2": 2, "f4": 4, "f8": 5, "c8": 6, "c16": 9}


def write_xml(path, tag, content):
    """`content` is text, or a dict or list of (tag, content); None leaves an element out.

    A tag may carry attributes, as in `Lines unit=s`.
    """
    root = _element(tag, content)
    ElementTree.indent(root)
    path.parent.mkdir(parents=True, exist_ok=True)
    ElementTree.ElementTree(root).write(path, encoding="UTF-8", xml_declaration=True)
    return path


def _element(tag, content):
    name, *attributes = tag.split()
    element = ElementTree.Element(name, dict(each.split("=") for each in attributes))
    if isinstance(content, dict | list):
        children = content.items() if isinstance(content, dict) else content
        element.extend(_element(*child) for child in children if child[1] is not None)
    else:
        element.text = str(content)
    return element


def after(epoch, seconds):
    return epoch + np.timedelta64(round(seconds * 1e9), "ns")


def iso(time):
    return None if time is None else np.datetime_as_string(time, "us")


def day_month_year(time, decimals=6):
    if time is None:
        return None
    date, clock = np.datetime_as_string(time, "ns").split("T")
    year, month, day = date.split("-")
    return f"{day}-{MONTHS[int(month) - 1]}-{year} {(clock + '000')[: 9 + decimals].rstrip('.')}"


def scaled(value, factor):
    return None if value is None else value * factor


def state_vectors(orbit):
    """(time, [x, y, z, vx, vy, vz]) for each vector."""
    if orbit is None:
        return []
    states = np.hstack([orbit.position_m, orbit.velocity_m_s]).tolist()
    return [(after(orbit.epoch, t), state) for t, state in zip(orbit.time_s, states, strict=True)]


def place_of(metadata, line, sample):
    """Latitude and longitude of a pixel on the ellipsoid, by other means than frmap's."""
    from scipy.interpolate import CubicHermiteSpline
    from scipy.optimize import fsolve

    orbit, squared = metadata.orbit, 6.69437999014e-3
    time = (metadata.start_time - orbit.epoch) / np.timedelta64(1, "s")
    path = CubicHermiteSpline(orbit.time_s, orbit.position_m, orbit.velocity_m_s)
    position, velocity = (path(time + line * metadata.line_interval_s, n) for n in (0, 1))
    distance = metadata.near_range_m + sample * metadata.range_spacing_m
    hertz = metadata.doppler_centroid_hz if metadata.beam_geometry else 0
    ahead = distance * hertz * LIGHT / (2 * metadata.frequency_hz)

    def miss(angles):
        (cos_lat, cos_lon), (sin_lat, sin_lon) = np.cos(angles), np.sin(angles)
        direction = [cos_lat * cos_lon, cos_lat * sin_lon, (1 - squared) * sin_lat]
        sight = 6378137 / np.sqrt(1 - squared * sin_lat**2) * np.array(direction) - position
        return np.linalg.norm(sight) - distance, (sight @ velocity - ahead) / 7e3

    right = np.cross(velocity, position) / np.linalg.norm(velocity)
    x, y, z = position + (0.07 if metadata.look_side == "right" else -0.07) * right
    return np.degrees(fsolve(miss, [np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]))


def write_envi(image, array, header=None, name=""):
    """One band, in the array's own type and byte order."""
    image.parent.mkdir(parents=True, exist_ok=True)
    image.write_bytes(array.tobytes())
    (header or image.with_suffix(".hdr")).write_text(
        "ENVI\ndescription = {\nA test image}\n"
        f"samples = {array.shape[1]}\nlines   = {array.shape[0]}\nbands   = 1\n"
        f"header offset = 0\nfile type = ENVI Standard\n"
        f"data type = {ENVI_TYPES[array.dtype.str[1:]]}\ninterleave = bsq\n"
        f"byte order = {int(array.dtype.str[0] == '>')}\nband names = {{\n{name or image.stem} }}\n"
    )


@contextmanager
def gdal(path, mode="r", **profile):
    """A rasterio dataset, without the warning that radar geometry has no geotransform."""
    import rasterio

    with rasterio.Env(session=rasterio.session.DummySession()), warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path, mode, **profile) as file:
            yield file


def gdal_pixels(path, **options):
    with gdal(path, **options) as file:
        return file.read()


def write_with_gdal(path, bands, names=(), driver="GTiff", tags=None, **profile):
    bands = np.asarray(bands)
    count, height, width = bands.shape
    profile = {"dtype": bands.dtype.name, **profile}
    path.parent.mkdir(parents=True, exist_ok=True)
    with gdal(path, "w", driver=driver, count=count, height=height, width=width, **profile) as file:
        for number, name in enumerate(names, 1):
            if tags:
                file.update_tags(number, **{tags: name})
            else:
                file.set_band_description(number, name)
        file.write(bands)
    return path
