"""What the experiments share: where they write, and how a result is held against the truth."""

import csv
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import frmap

Row = dict[str, Any]
#: Degrees or TECU at (y, x), each from 0 to 1 over the scene.
Field = Callable[[Any, Any], Any]

DIMS = ("azimuth", "range")
#: The paper's typical calibrated system, which also has the default SNR of 20 dB.
TYPICAL: dict[str, Any] = {"imbalance_db": 0.5, "imbalance_deg": 1.0, "crosstalk_db": -25.0}


@dataclass(frozen=True)
class Study:
    out: Path
    quick: bool
    #: The user's scene, if any.
    base: xr.Dataset | None

    def table(self, name: str, rows: list[Row]) -> None:
        with (self.out / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            for row in rows:
                writer.writerow({key: _rounded(value) for key, value in row.items()})

    def save(self, name: str, figure: Figure) -> None:
        figure.savefig(self.out / f"{name}.png", dpi=90)

    def ground(self, shape: tuple[int, int]) -> dict[str, Any]:
        """Options of `simulate` for ground of this size, or the middle of the user's scene."""
        if self.base is None:
            return {"shape": shape, "acquisition": None}
        return {"base": middle(self.base, shape)}


def middle(scene: xr.Dataset, shape: tuple[int, int]) -> xr.Dataset:
    starts = (max(scene.sizes[dim] - size, 0) // 2 for dim, size in zip(DIMS, shape, strict=True))
    return scene.isel(
        {dim: slice(at, at + size) for dim, at, size in zip(DIMS, starts, shape, strict=True)}
    )


def held(**options: Any) -> xr.Dataset:
    """A simulated scene in memory, since a lazy one is drawn anew on every pass."""
    options.setdefault("acquisition", None)
    scene: xr.Dataset = frmap.simulate(**options).drop_vars("faraday_true").compute()
    return scene


def retrieve(scene: xr.Dataset, **options: Any) -> xr.Dataset:
    """These scenes are meant to provoke warnings, which stay in `attrs["warnings"]`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", frmap.FrmapWarning)
        return frmap.retrieve(scene, **options)


def truth(field: Field, result: xr.Dataset) -> Any:
    """The field at the centres of a retrieval's windows."""
    y, x = (
        (result[dim].values - first) / max(last - first, 1)
        for dim in DIMS
        for first, last in [result.attrs[f"{dim}_extent"]]
    )
    return np.broadcast_to(field(y[:, None], x[None, :]), (len(y), len(x)))


def error(field: Field, result: xr.Dataset, name: str = "faraday") -> Any:
    return result[name].values - truth(field, result)


def rms(values: Any) -> float:
    return float(np.sqrt(np.nanmean(np.square(values))))


def wrapped(degrees: Any) -> Any:
    """Into ±45°."""
    return (degrees + 45) % 90 - 45


def panels(rows: int, columns: int, size: tuple[float, float] = (3.8, 3.4)) -> tuple[Figure, Any]:
    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def image(ax: Any, values: Any, title: str, label: str, **style: Any) -> None:
    shown = ax.imshow(values, interpolation="nearest", **style)
    ax.set(title=title, xlabel="Range", ylabel="Azimuth", xticks=[], yticks=[])
    ax.figure.colorbar(shown, ax=ax, label=label)


def _rounded(value: Any) -> Any:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else value
