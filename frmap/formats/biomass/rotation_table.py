"""The table of the rotation that ESA's processor estimated, from the product's `_lut.nc`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frmap.arrays import Floats
from frmap.errors import ProductError
from frmap.geometry.times import seconds_between
from frmap.pixels.interpolation import BilinearField
from frmap.scene.metadata import SPEED_OF_LIGHT, Metadata
from frmap.storage.headers import Fields

_AXES = ("relativeAzimuthTimeSLC", "slantRangeTimeSLC")
#: The table is thinned to fit in an attribute. This limit leaves its nodes about 300 m apart.
_MAX_NODES = (512, 128)
#: Every fill value in use (-9999, netCDF's default) is far beyond this.
_MAX_RADIANS = 100
#: The last node is up to one stride short of the image's edge.
_REACH_STRIDES = 1.5
DAMAGE = (OSError, ValueError, TypeError, LookupError, AttributeError, RuntimeError, MemoryError)


def table_degrees(radians: Any) -> Floats:
    """NaN for fill, and for a table of zeros, which is only a placeholder."""
    radians = np.asarray(radians, float)
    known = np.abs(radians) < _MAX_RADIANS
    return np.degrees(np.where(known & radians[known].any(), radians, np.nan))


def kept_nodes(shape: tuple[int, ...]) -> list[NDArray[np.intp]]:
    """Evenly spread indexes along each axis, with both ends."""
    return [
        np.linspace(0, size - 1, min(size, most)).round().astype(np.intp)
        for size, most in zip(shape, _MAX_NODES, strict=True)
    ]


@dataclass(frozen=True)
class RotationTable:
    degrees: Floats
    #: The axes are seconds after `reference` and two-way seconds of flight, if the file has them.
    axes: tuple[Floats, Floats] | None
    reference: np.datetime64 | None

    @classmethod
    def read(cls, path: Path) -> Self | None:
        """None if the file holds no angle."""
        import h5py

        try:
            with h5py.File(path, "r") as file:
                if (table := file.get("ionosphereCorrection/faradayRotation")) is None:
                    return None
                rows, columns = kept_nodes(table.shape)
                # HDF5 is slow to pick rows from compressed chunks.
                radians = table[...][rows] if table.size < 2**26 else table[rows]
                degrees, axes = table_degrees(radians[:, columns]), None
                if [getattr(file.get(name), "shape", 0) for name in _AXES] == [
                    (size,) for size in table.shape
                ]:
                    times, flights = (np.asarray(file[name], float) for name in _AXES)
                    axes = times[rows], flights[columns]
                text = file.attrs.get("referenceAzimuthTime", file.attrs.get("startTime", ""))
                text = np.asarray(text).astype(str).item()
        except DAMAGE as failure:
            raise ProductError("is damaged", "Download it again.", path) from failure
        reference = Fields(path, [("time", text, "")]).time("time")
        return cls(degrees, axes, reference) if np.isfinite(degrees).any() else None

    def over_pixels(self, metadata: Metadata, shape: tuple[int, int]) -> BilinearField | None:
        """None if it cannot be placed on the image."""
        near, spacing = metadata.near_range_m, metadata.range_spacing_m
        start, interval = metadata.start_time, metadata.line_interval_s
        if self.axes is None or self.reference is None or start is None:
            return None
        if not (near and spacing and interval):
            return None
        lines = (self.axes[0] - seconds_between(self.reference, start)) / interval
        samples = (self.axes[1] * SPEED_OF_LIGHT / 2 - near) / spacing
        degrees, nodes = self.degrees, []
        for axis, (at, size) in enumerate(zip((lines, samples), shape, strict=True)):
            if len(at) < 2 or not (np.isfinite(at).all() and (np.diff(at) > 0).all()):
                return None
            if at[-1] < 0 or at[0] > size - 1:
                return None
            # A node without a value ends the extrapolation where the table falls short.
            reach = _REACH_STRIDES * np.diff(at).max()
            ends = int(at[0] > reach), int(at[-1] < size - 1 - reach)
            nodes.append(np.concatenate([[at[0] - 1] * ends[0], at, [at[-1] + 1] * ends[1]]))
            widths = [ends if each == axis else (0, 0) for each in (0, 1)]
            degrees = np.pad(degrees, widths, constant_values=np.nan)
        return BilinearField(degrees, *nodes)
