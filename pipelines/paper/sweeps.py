"""Figures 5 and 6: bias and scatter of each estimator, and of self-calibration, in 10 x 10 windows.

Errors are taken modulo 90°, so the jump at ±45° is not counted against an estimator.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import frmap
from pipelines.paper.study import TYPICAL, Row, Study, held, panels, retrieve, wrapped

MODELS = ("reciprocal", "imbalance")


@dataclass(frozen=True)
class Sweep:
    label: str
    values: tuple[float, ...]
    #: The options of `simulate` at one value. By default Ω is 10° and the SNR 20 dB.
    options: Callable[[float], dict[str, Any]]


def unequal(decibels: float) -> dict[str, Any]:
    """f1 and f2 differ in both amplitude and phase, which the reciprocal model cannot hold."""
    return {
        "imbalance_db": (decibels, -decibels / 2),
        "imbalance_deg": (10 * decibels, -4 * decibels),
    }


SWEEPS = {
    "snr": Sweep("SNR (dB)", (0, 5, 10, 15, 20), lambda v: {"snr_db": v}),
    "amplitude": Sweep("Imbalance (dB)", (0, 0.25, 0.5, 0.75, 1), lambda v: {"imbalance_db": v}),
    "phase": Sweep("Imbalance (°)", (0, 2.5, 5, 7.5, 10), lambda v: {"imbalance_deg": v}),
    "crosstalk": Sweep("Crosstalk (dB)", (-40, -30, -20, -15, -10), lambda v: {"crosstalk_db": v}),
    "angle": Sweep(
        "True angle (°), typical system",
        (0, 5, 10, 20, 30, 40, 44),
        lambda v: {"rotation": v, **TYPICAL},
    ),
    "unequal": Sweep("f1 (dB); f2 differs", (0, 0.5, 1), unequal),
    "unequal-angle": Sweep(
        "True angle (°), f1 ≠ f2", (0, 1, 3, 10), lambda v: {"rotation": v, **unequal(1)}
    ),
    "crosstalk-angle": Sweep(
        "True angle (°), crosstalk -10 dB",
        (0, 1, 3, 10),
        lambda v: {"rotation": v, "crosstalk_db": -10},
    ),
}
FIGURES = {
    "figure-05": ("snr", "amplitude", "phase", "crosstalk"),
    "figure-06": ("angle",),
    "self-calibration-limits": ("unequal", "unequal-angle", "crosstalk-angle"),
}


def run(study: Study) -> None:
    ground = study.ground((160, 160) if study.quick else (1500, 1500))
    rows = []
    for name, sweep in SWEEPS.items():
        for value in (sweep.values[0], sweep.values[-1]) if study.quick else sweep.values:
            options = {"rotation": 10, **sweep.options(value)}
            scene = held(**ground, **options)
            every = frmap.compare(scene, window=10, step=10)["estimate"].compute()
            found = dict(zip(every["estimator"].values.tolist(), every.values, strict=True))
            found |= {f"self-calibrated, {model}": calibrated(scene, model) for model in MODELS}
            rows += [
                {"sweep": name, "value": value, "estimator": estimator}
                | statistics(angles, options["rotation"])
                for estimator, angles in found.items()
            ]
    study.table("sweeps", rows)
    for name, shown in FIGURES.items():
        study.save(name, _draw(rows, shown))


def calibrated(scene: xr.Dataset, model: str | None) -> Any:
    """Bickel-Bates estimates in disjoint windows."""
    options = {"surface": "quadratic", "ambiguity": "none"}
    return retrieve(scene, window=10, step=10, self_calibrate=model, **options)["estimate"].values


def statistics(angles: Any, true: float) -> Row:
    errors = wrapped(angles[np.isfinite(angles)].astype(float) - true)
    return {
        "bias": errors.mean(),
        "bias_error": errors.std() / errors.size**0.5,
        "std": errors.std(),
    }


def _draw(rows: list[Row], shown: tuple[str, ...]) -> Figure:
    figure, axes = panels(2, len(shown), (3.1 + 3 / len(shown) ** 2, 3.0))
    for name, (bias, std) in zip(shown, np.reshape(axes, (2, -1)).T, strict=True):
        for index, estimator in enumerate(dict.fromkeys(row["estimator"] for row in rows)):
            own = [row for row in rows if (row["sweep"], row["estimator"]) == (name, estimator)]
            style = {"color": f"C{index}", "linewidth": 2.2 if index == 0 else 1}
            if estimator.startswith("self"):
                style = {"color": "black", "linestyle": "--" if MODELS[0] in estimator else ":"}
            values = [row["value"] for row in own]
            bias.plot(values, [row["bias"] for row in own], label=estimator, **style)
            std.plot(values, [row["std"] for row in own], **style)
        bias.set_yscale("symlog", linthresh=0.01)
        bias.set(ylabel="Bias (°)")
        std.set(yscale="log", ylabel="Standard deviation (°)", xlabel=SWEEPS[name].label)
    columns = 3 if len(shown) == 1 else 6
    figure.legend(*bias.get_legend_handles_labels(), loc="outside lower center", ncols=columns)
    return figure
