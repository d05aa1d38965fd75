"""How a scene was seen: the track, the flight's and the field's direction, and their picture."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frmap.arrays import Floats
from frmap.geometry.ellipsoid import dot, local_axes, to_geodetic
from frmap.geometry.orbit import state_at
from frmap.geometry.rays import lacking_geometry
from frmap.geometry.times import seconds_between
from frmap.ionosphere.pierce_points import PierceGrid, trace_to_shell
from frmap.plot.display_grid import thinned
from frmap.plot.local_map import INK, LocalMap, Points, arrow
from frmap.plot.panel import LARGE, Panel
from frmap.result_reader import ResultReader
from frmap.scene.dataset import DIMS
from frmap.scene.metadata import Orbit
from frmap.settings import IonosphereSettings
from frmap.workflows.geocode import POSITIONS

FIELD = "#c2255c"
_GROUND, _PIERCE = "#8a6d3b", "#2f6690"
#: The track is drawn for so long before and after the scene's middle, as far as the orbit goes.
_TRACK_S = 150.0
#: A footprint that is smaller than this share of the map's height is ringed.
_LEAST_VISIBLE = 0.01


@dataclass(frozen=True)
class Viewing:
    pierce: PierceGrid
    orbit: Orbit
    height_km: float

    @classmethod
    def from_result(cls, result: xr.Dataset) -> Self:
        stored = ResultReader(result)
        metadata, height = stored.metadata, stored.shell_height_km
        if metadata.orbit is None or height is None:
            raise lacking_geometry(metadata)
        geometry = stored.settings["geometry"]
        settings = IonosphereSettings(shell_height=height, geometry=geometry)
        lines, samples = (result[dim].values for dim in DIMS)
        pierce = trace_to_shell(metadata, lines, samples, settings)
        return cls(pierce, metadata.orbit, height)

    @property
    def velocity(self) -> Floats:
        """Earth-fixed, at the scene's middle."""
        return np.asarray(state_at(self.orbit, np.array([self._middle_s]))[1][0])

    def flight(self, at: LocalMap) -> complex:
        """The direction of flight in the middle of a map, as east + i north of length 1."""
        east, north, _ = local_axes(at.latitude, at.longitude)
        way = complex(dot(self.velocity, east), dot(self.velocity, north))
        return way / abs(way)

    def field(self) -> complex | None:
        """Likewise the projected field, unless the ray runs nearly along it."""
        from frmap.layer.irregularities import LEAST_PROJECTION, projected_field

        way = complex(*projected_field(self.pierce, self.height_km))
        return way / abs(way) if abs(way) > LEAST_PROJECTION else None

    def tracks(self, on: LocalMap) -> tuple[Points, Points]:
        """The points under the platform: while it saw the scene, and for a while around that."""
        during = self.pierce.rays.platform.reshape(-1, 3)
        during = during[np.argsort(during @ self.velocity)]
        seconds = self._middle_s + np.linspace(-_TRACK_S, _TRACK_S, 61)
        around = state_at(self.orbit, np.clip(seconds, *self.orbit.time_s[[0, -1]]))[0]
        return on.points(*to_geodetic(during)[:2]), on.points(*to_geodetic(around)[:2])

    @property
    def _middle_s(self) -> float:
        return seconds_between(self.orbit.epoch, self.pierce.time)


def footprints(result: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """The platform's track, the scene on the ground, and its pierce points between the two."""
    cells = thinned(result, *POSITIONS["ground"], *POSITIONS["pierce"], most=32)
    viewing, middle = Viewing.from_result(result), cells.isel(ResultReader(cells).middle_cell)
    local = LocalMap(*(float(middle[name]) for name in POSITIONS["pierce"]))
    during, around = viewing.tracks(local)
    panel = Panel.blank("Track and footprints", ax, LARGE)
    ax = panel.ax
    ax.plot(around.real, around.imag, color=INK, linewidth=0.8, linestyle="--")
    line = {"linewidth": 3, "marker": "o", "markersize": 2}
    handles = ax.plot(during.real, during.imag, color=INK, label="track", **line)  # type: ignore[arg-type]
    areas = [("ground", "scene on the ground", _GROUND)]
    if viewing.pierce.crossing.altitude_m.min() > 1e3 * viewing.height_km:
        areas.insert(0, ("pierce", f"pierce points at {viewing.height_km:.0f} km", _PIERCE))
    shown = [during]
    for place, label, colour in areas:
        shown.append(outline := rim(local.points(*(cells[name] for name in POSITIONS[place]))))
        style = {"facecolor": (colour, 0.5), "edgecolor": colour, "linewidth": 2}
        handles += ax.fill(outline.real, outline.imag, label=label, joinstyle="round", **style)  # type: ignore[arg-type]
    ray = np.array([during.mean(), shown[-1].mean()])
    ax.plot(ray.real, ray.imag, color=INK, linewidth=0.8, linestyle=":")
    size = local.frame(ax, np.concatenate(shown))
    for outline, (_, _, colour) in zip(shown[1:], areas, strict=True):
        if abs(outline - (at := outline.mean())).max() < _LEAST_VISIBLE * size:
            ax.plot(at.real, at.imag, "o", color=colour, fillstyle="none", markersize=10)
    arrow(ax, during[-1], 0.1 * size * viewing.flight(local))
    panel.legend(handles, 3)
    return panel.figure


def rim(points: Points) -> Points:
    """The closed outline of a grid of points."""
    return np.concatenate([points[0], points[:, -1], points[-1, ::-1], points[::-1, 0]])
