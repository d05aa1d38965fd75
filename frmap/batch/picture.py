"""The picture of a batch: its angles and TEC over time, and its check of each mission."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from frmap.batch.check import MissionCheck, angles
from frmap.batch.table import Row

_PANELS = (
    ("whole_faraday_deg", "faraday_std_deg", "Faraday rotation (°)"),
    ("mean_vtec_tecu", "vtec_std_tecu", "Vertical TEC (TECU)"),
)
_MOST_MISSIONS, _NAME_CHARACTERS, _TITLE_CHARACTERS = 6, 30, 90


def batch_picture(rows: Sequence[Row], checks: Sequence[MissionCheck] = ()) -> Figure:
    """Scene means with their errors. If no scene has a time, they stand in the table's order."""
    results = {number: row for number, row in enumerate(rows, 1) if row.status == "ok"}
    timed = [(np.datetime64(row.time.rstrip("Z")), row) for row in results.values() if row.time]
    points: list[tuple[Any, Row]] = timed or list(results.items())
    has_tec = any(row.mean_vtec_tecu is not None for _, row in points)
    panels = _PANELS[: 1 + has_tec]

    shown = sorted(checks, key=lambda check: -len(check.rows))[:_MOST_MISSIONS]
    heights = [1 + 2.4 * len(panels), *[4.0] * len(shown)]
    figure = Figure(figsize=(8, sum(heights)), dpi=140, layout="constrained")
    FigureCanvasAgg(figure)
    over_time, *below = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    axes = over_time.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for ax, (value, error, label) in zip(axes, panels, strict=True):
        known = [(x, row) for x, row in points if getattr(row, value) is not None]
        y, bars = ([getattr(row, name) or 0.0 for _, row in known] for name in (value, error))
        ax.errorbar([x for x, _ in known], y, bars, fmt="o", markersize=4, linewidth=1)
        ax.set_ylabel(label)
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.grid(alpha=0.3)
    _label_x(axes[-1], [time for time, _ in timed])

    left_out = {"failed": len(rows) - len(results), "without a time": len(results) - len(points)}
    notes = "".join(f"; {count} {why}" for why, count in left_out.items() if count)
    axes[0].set_title(f"Means and standard errors of {len(points)} of {len(rows)} scenes{notes}")
    for part, check in zip(below, shown, strict=True):
        _draw_check(part.subplots(), check)
    return figure


def _draw_check(ax: Any, check: MissionCheck) -> None:
    predicted, _, measured, std = angles(check.rows)
    ax.errorbar(predicted, measured, std, fmt="o", markersize=4, linewidth=1, label="Scenes")
    ends = np.array([predicted.min(initial=0), predicted.max(initial=0)])
    ax.plot(ends, ends, ":", color="grey", label="As predicted")
    if line := check.line:
        ax.plot(ends, line.offset_deg + line.slope * ends, label="Fitted")
    ax.set(xlabel="Predicted rotation (°)", ylabel="Measured rotation (°)")
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    # The name is from the user's files: the font may lack its letters, and $ would begin a formula.
    name = re.sub(r"[^ -~]", "?", check.mission[:_NAME_CHARACTERS])
    title = textwrap.fill(f"{name}: {check.text}", _TITLE_CHARACTERS, break_on_hyphens=False)
    ax.set_title(title, fontsize="medium", parse_math=False)


def _label_x(ax: Any, times: list[np.datetime64]) -> None:
    if not times:
        ax.set_xlabel("Row of the table (no scene has a time)")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        return
    margin = max((max(times) - min(times)) // 20, np.timedelta64(10, "s"))
    ax.set_xlim(min(times) - margin, max(times) + margin)
    ax.set_xlabel("Time (UTC)")
    locator = AutoDateLocator(minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
