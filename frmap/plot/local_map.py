"""Axes in km about one place, with a graticule. They have no seam, even at a pole."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from frmap.arrays import Floats
from frmap.geometry.ellipsoid import geocentric_radius
from frmap.plot.panel import LARGE

#: East + i north, in km.
Points = NDArray[Any]

INK = "#1c2430"
HALO = [withStroke(linewidth=2.5, foreground="white")]
_POINTS = 120
#: Two labels lie at least this share of the axes' side apart.
_LABEL_ROOM = 0.14


@dataclass(frozen=True)
class LocalMap:
    """An azimuthal equidistant projection, whose distances are those at `height_km`."""

    latitude: float
    longitude: float
    height_km: float = 0.0

    def points(self, latitude: ArrayLike, longitude: ArrayLike) -> Points:
        latitude, longitude = np.broadcast_arrays(latitude, longitude)
        # Lists, since pyproj takes a one-element array for a scalar.
        x, y = self._projection(longitude.ravel().tolist(), latitude.ravel().tolist())
        return np.reshape(np.array(x) + 1j * np.array(y), latitude.shape) * self._km_per_metre

    def frame(self, ax: Axes, shown: Points, margin: float = 0.12) -> float:
        """Fit the axes around `shown`, and draw the graticule. Returns their height in km."""
        low, high = (complex(end(shown.real), end(shown.imag)) for end in (np.min, np.max))
        shape = LARGE[0] / LARGE[1]
        half = (0.5 + margin) * max((high - low).imag, (high - low).real / shape, 1e-3)
        low, high = ((low + high) / 2 + side * half * complex(shape, 1) for side in (-1, 1))
        ax.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag), aspect=1)
        ax.grid(False)
        self._graticule(ax, low, high)
        _scale_bar(ax, low, high)
        return 2 * half

    @cached_property
    def _projection(self) -> Any:
        from pyproj import Proj

        return Proj(proj="aeqd", lat_0=self.latitude, lon_0=self.longitude, ellps="WGS84")

    @property
    def _km_per_metre(self) -> float:
        return 1e-3 + self.height_km / geocentric_radius(self.latitude)

    def _graticule(self, ax: Axes, low: complex, high: complex) -> None:
        x, y = np.meshgrid(*np.linspace((low.real, low.imag), (high.real, high.imag), 21).T)
        longitude, latitude = self._projection(*np.divide((x, y), self._km_per_metre), inverse=True)
        longitude = (longitude - self.longitude + 180) % 360 - 180 + self.longitude
        north_south, west_east = ((each.min(), each.max()) for each in (latitude, longitude))
        if np.ptp(longitude) > 270:  # a pole is in view
            pole = np.copysign(90, self.latitude)
            north_south, west_east = tuple(np.sort([*north_south, pole])[[0, -1]]), (-180, 180)
            meridians = np.arange(-150.0, 181, 30)
        else:
            meridians = _round_values(*west_east)
        parallels = _round_values(*north_south)
        across = self.points(parallels[:, None], np.linspace(*west_east, _POINTS))
        down = self.points(np.linspace(*north_south, _POINTS), meridians[:, None])
        lines = np.concatenate([across, down])
        segments = list(np.stack([lines.real, lines.imag], -1))
        ax.add_collection(LineCollection(segments, colors=INK, linewidths=0.5, alpha=0.3), False)

        labels = _labels((meridians + 180) % 360 - 180, "EW")
        ax.set_xticks(*_crossings(down.real, down.imag - low.imag, labels, low.real, high.real))
        labels = _labels(parallels, "NS")
        ticks = _crossings(across.imag, across.real - low.real, labels, low.imag, high.imag)
        ax.set_yticks(*ticks)
        ax.tick_params(labelsize="small")
        for line, label in zip(across, labels, strict=True):
            # Around a pole, a parallel need not reach the edge.
            if label not in ticks[1] and np.ptp(longitude) > 90:
                at = line[np.argmin(line.imag)]
                ax.text(at.real, at.imag, label, size="small", clip_on=True, path_effects=HALO)


def arrow(ax: Axes, start: complex, step: complex, colour: str = INK) -> None:
    tip = start + step
    style = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.4, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", (tip.real, tip.imag), (start.real, start.imag), arrowprops=style)


def _round_values(low: float, high: float) -> Floats:
    values = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=2).tick_values(low, high))
    return values[(values > low) & (values < high)]


def _labels(degrees: Floats, sides: str) -> list[str]:
    rounded = np.round(degrees, 7)
    decimals = next((n for n in range(7) if (rounded.round(n) == rounded).all()), 7)
    return [
        f"{abs(angle):.{decimals}f}°{sides[int(angle < 0)] * bool(angle % 180)}"
        for angle in rounded
    ]


def _crossings(
    along: Floats, beyond: Floats, labels: list[str], low: float, high: float
) -> tuple[list[float], list[str]]:
    """Where each line crosses an edge of the axes, at which `beyond` is zero, and its label."""
    found = []
    for line, i in zip(*np.nonzero(np.diff(beyond > 0, axis=1)), strict=True):
        share = beyond[line, i] / (beyond[line, i] - beyond[line, i + 1])
        found.append((along[line, i] + share * (along[line, i + 1] - along[line, i]), labels[line]))
    ticks: dict[float, str] = {}
    for at, label in sorted(found):
        if low < at < high and at - max(ticks, default=-np.inf) > _LABEL_ROOM * (high - low):
            ticks[float(at)] = label
    return list(ticks), list(ticks.values())


def _scale_bar(ax: Axes, low: complex, high: complex) -> None:
    width, height = (high - low).real, (high - low).imag
    decade = 10 ** np.floor(np.log10(width / 4))
    km = decade * max(each for each in (1, 2, 5) if each * decade <= width / 4)
    right, y = high.real - 0.04 * width, low.imag + 0.04 * height
    ax.plot([right - km, right], [y, y], color=INK, linewidth=2.5, solid_capstyle="butt")
    label = f"{km:g} km" if km >= 1 else f"{1e3 * km:g} m"
    ax.text(right - km / 2, y + 0.015 * height, label, ha="center", path_effects=HALO)
