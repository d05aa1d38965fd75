"""Images of the windows' estimates, and of the maps made from them."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from numpy.typing import NDArray

from frmap.plot.cells import limits, thinned
from frmap.plot.panel import Panel

USED, REJECTED = "#2f6690", "#f2a541"
ANGLE = "One-way rotation (°)"

_VALUES, _ERRORS, _SIGNED = "viridis", "magma", "RdBu_r"


def estimates(data: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """The angle in each window, from `estimate` (lazy or not) or `retrieve`."""
    cells = thinned(data, "estimate")
    values = cells["estimate"].values
    return _map(cells, values, "Estimates", ANGLE, _VALUES, limits(values, spreads=2.5), ax)


def mask(result: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """Which windows went into the map, and which were rejected."""
    cells = thinned(result, "estimate", "used")
    values = np.where(np.isfinite(cells["estimate"]), cells["used"], np.nan)
    colours = ListedColormap([REJECTED, USED])
    panel = Panel.image(cells, values, "Mask", ax, cmap=colours, vmin=0, vmax=1)
    used, empty = float(result["used"].mean()), float(result["estimate"].isnull().mean())
    entries: dict[str, str | None] = {
        f"used, {used:.1%}": USED,
        f"rejected, {max(1 - used - empty, 0):.1%}": REJECTED,
    }
    panel.key(entries | ({f"no data, {empty:.1%}": None} if empty else {}))
    return panel.figure


def faraday(result: xr.Dataset, *, error: bool = False, ax: Axes | None = None) -> Figure:
    """The fitted map of one-way Faraday rotation or, with `error`, its standard error."""
    if error:
        return _fitted(result, "faraday_std", "Error of the map", "Standard error (°)", ax)
    return _fitted(result, "faraday", "Faraday rotation", ANGLE, ax)


def residuals(result: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """Each estimate less the map. Any pattern here is something that the map missed."""
    cells = thinned(result, "estimate", "faraday")
    values = cells["estimate"].values - cells["faraday"].values
    reach = max(map(abs, limits(values, spreads=3)))
    return _map(cells, values, "Residuals", "Estimate − map (°)", _SIGNED, (-reach, reach), ax)


def tec(
    result: xr.Dataset, *, slant: bool = False, error: bool = False, ax: Axes | None = None
) -> Figure:
    """Vertical or `slant` TEC below the platform or, with `error`, its standard deviation.

    Each value is drawn at the ground cell that its ray ends on; `pierce_latitude` and
    `pierce_longitude` tell where the ray crossed the ionosphere.
    """
    name, kind = ("stec", "slant") if slant else ("vtec", "vertical")
    if error:
        title, label = f"Error of {kind} TEC", "Standard deviation (TECU)"
        return _fitted(result, f"{name}_std", title, label, ax)
    return _fitted(result, name, f"{kind.capitalize()} TEC", f"{name.upper()} (TECU)", ax)


def _fitted(result: xr.Dataset, name: str, title: str, label: str, ax: Axes | None) -> Figure:
    cells = thinned(result, name)
    values = cells[name].values
    # An error shoots up in the corners, where a fitted value has no outliers to hide.
    colours, tail = (_ERRORS, 1.0) if name.endswith("_std") else (_VALUES, 0.0)
    return _map(cells, values, title, label, colours, limits(values, tail, spreads=6), ax)


def _map(
    cells: xr.Dataset,
    values: NDArray[Any],
    title: str,
    label: str,
    colours: str,
    span: tuple[float, float],
    ax: Axes | None,
) -> Figure:
    panel = Panel.image(cells, values, title, ax, cmap=colours, vmin=span[0], vmax=span[1])
    finite = values[np.isfinite(values)]
    if not finite.size:
        panel.notice("no values")
        return panel.figure
    panel.colour_bar(label, finite.min(), finite.max())
    if finite.min() == finite.max():
        panel.notice(f"{finite[0]:z.4g} throughout".replace("-", "−"))
    return panel.figure
