"""How the estimates depend on the strength of the signal."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frmap.plot.cells import limits, thinned
from frmap.plot.maps import ANGLE, REJECTED, USED
from frmap.plot.panel import Panel

_MOST_POINTS = 20_000


def scatter(data: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """Each window's angle against its |Y23| in dB, from `estimate` (lazy or not) or `retrieve`.

    Noise fans the dark windows out evenly. A cloud that bends points to poor calibration.
    """
    fitted = isinstance(data, xr.Dataset) and "used" in data
    cells = thinned(data, "estimate", "intensity", *(["used"] if fitted else []))
    angle, intensity = cells["estimate"].values.ravel(), cells["intensity"].values.ravel()
    shown = np.flatnonzero(np.isfinite(angle) & (intensity > 0))
    shown = np.random.default_rng(0).permutation(shown)[:_MOST_POINTS]
    angle, decibels = angle[shown], 10 * np.log10(intensity[shown])
    used = cells["used"].values.ravel()[shown].astype(bool) if fitted else np.ones(len(shown), bool)

    panel = Panel.blank("Estimates against signal", ax, (3.3, 2.5))
    ax = panel.ax
    size = float(np.clip(150 / np.sqrt(len(shown) + 1), 1.5, 6))
    dots = {"markersize": size, "markeredgewidth": 0, "alpha": min(0.2 * size, 1)}
    for chosen, colour in ((used, USED), (~used, REJECTED)):
        ax.plot(decibels[chosen], angle[chosen], "o", color=colour, rasterized=True, **dots)  # type: ignore[arg-type]
    low, high = limits(angle, tail=0.2 if len(shown) > 500 else 0, spreads=30)
    margin = 0.06 * (high - low)
    ax.set(xlabel="|Y23| (dB)", ylabel=ANGLE, ylim=(low - margin, high + margin))
    ax.ticklabel_format(useOffset=False)
    ax.grid(True, color="#e4e4e4")
    if fitted:
        panel.key({"used": USED, "rejected": REJECTED})
    if not len(shown):
        panel.notice("no values")
    return panel.figure
