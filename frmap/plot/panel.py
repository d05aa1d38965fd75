"""One picture with its title, axes and key, laid out in inches so that it is drawn only once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from io import BytesIO
from typing import Any, Self

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from matplotlib.transforms import ScaledTranslation
from numpy.typing import NDArray

from frmap.plot.display_grid import rulers
from frmap.result_reader import ResultReader

#: A scene more slender than this has its short side stretched, and the label says so.
MOST_SLENDER = 6.0

# Inches. Figures side by side are equally wide, so that their lettering is equally large.
_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM = 4.4, 0.85, 0.25, 0.4, 1.2
_LARGEST = (_WIDTH - _LEFT - _RIGHT, 4.2)
#: The axes of a figure that leads a page.
LARGE = (4.9, 4.0)
_BAR, _KEY_DROP = (3.0, 0.12), 0.58
_KEY_LETTERS = 30
_NO_VALUE = {"facecolor": "#a8a8a8", "edgecolor": "#858585", "hatch": "////", "linewidth": 0}


class NotebookFigure(Figure):
    """Shows in Jupyter even if pyplot, which would set that up, was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


@dataclass(frozen=True)
class Panel:
    ax: Axes
    #: The figure is ours, with room left under the axes for the key.
    owned: bool

    @classmethod
    def blank(cls, title: str, ax: Axes | None, size: tuple[float, float]) -> Self:
        """`ax`, or else axes of `size` inches in a figure of their own."""
        owned = ax is None
        if ax is None:
            width, height = size
            wide, total = max(_WIDTH, _LEFT + width + _RIGHT), _BOTTOM + height + _TOP
            figure = NotebookFigure(figsize=(wide, total), dpi=110)
            figure.set_layout_engine("none")
            FigureCanvasAgg(figure)
            left = min((wide - width) / 2 + 0.3, wide - _RIGHT - width)
            ax = figure.add_axes((left / wide, _BOTTOM / total, width / wide, height / total))
        # A given y spares matplotlib from measuring every tick label.
        ax.set_title(title, y=1.0, pad=8, parse_math=False)
        return cls(ax, owned)

    @classmethod
    def image(
        cls, data: xr.Dataset, values: NDArray[Any], title: str, ax: Axes | None, **colours: Any
    ) -> Self:
        """`values` on the cells of `data`, in the scene's true shape."""
        along, across = rulers(data)
        true = along.length / across.length
        shown = float(np.clip(true, 1 / MOST_SLENDER, MOST_SLENDER))
        width = min(_LARGEST[0], _LARGEST[1] / shown)
        panel = cls.blank(title, ax, (width, width * shown))
        ax = panel.ax
        ax.pcolorfast(across.edges, along.edges, values, **colours)
        ax.set(xlim=across.edges[[0, -1]], ylim=along.edges[[-1, 0]], aspect=shown / true)
        ax.grid(False)
        ax.patch.set(**_NO_VALUE)
        note = ""
        if (stretch := max(true / shown, shown / true)) > 1.05:
            short = "range" if true > shown else "azimuth"
            if ResultReader(data).metadata.geocoded:
                short = "width" if true > shown else "height"
            note = f", {short} stretched {stretch:.{int(stretch < 10)}f}×"
        ax.set_xlabel(f"{across.name} ({across.unit}){note}")
        ax.set_ylabel(f"{along.name} ({along.unit})")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=2))
        return panel

    @property
    def figure(self) -> Figure:
        return self.ax.figure.figure

    def colour_bar(self, label: str, least: float, most: float) -> None:
        """Pointed at each end where the image's `least` or `most` is beyond its limits."""
        image = self.ax.images[-1]
        low, high = image.get_clim()
        beyond = int(least < low) + 2 * int(most > high)
        ticks = MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3) if least < most else [least]
        place: dict[str, Any] = {"ax": self.ax}
        if self.owned:
            (length, thickness), (width, height) = _BAR, self.figure.get_size_inches()
            box = self.ax.get_position(original=True)
            left, bottom = (box.x0 + box.x1 - length / width) / 2, _BOTTOM - _KEY_DROP - thickness
            rectangle = left, bottom / height, length / width, thickness / height
            place = {"cax": self.figure.add_axes(rectangle), "orientation": "horizontal"}
        self.figure.colorbar(
            image,
            label=label,
            extend=("neither", "min", "max", "both")[beyond],
            ticks=ticks,
            format=ScalarFormatter(useOffset=False),
            **place,
        )

    def key(self, entries: Mapping[str, str | None]) -> None:
        """A patch for each label's colour; None stands for cells without a value."""
        patches: list[Artist] = [
            Patch(label=label, **(_NO_VALUE if colour is None else {"facecolor": colour}))
            for label, colour in entries.items()
        ]
        self.legend(patches, 3 if sum(map(len, entries)) <= _KEY_LETTERS else 2)

    def legend(self, handles: Sequence[Any], columns: int, handle_length: float = 1) -> None:
        """Under the axes."""
        below = ScaledTranslation(0, -_KEY_DROP, self.figure.dpi_scale_trans)
        self.ax.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=self.ax.transAxes + below,
            ncols=columns,
            frameon=False,
            borderaxespad=0,
            borderpad=0,
            handlelength=handle_length,
            handletextpad=0.4,
            columnspacing=0.9,
        )

    def notice(self, text: str) -> None:
        box = {"facecolor": "white", "edgecolor": "none"}
        self.ax.text(
            0.5, 0.5, text, ha="center", va="center", bbox=box, transform=self.ax.transAxes
        )
