"""Figures 12 to 14 on a simulated twin of the paper's ALOS-2 scene. It is not the real scene."""

from typing import Any

import numpy as np
import xarray as xr

import frmap
import frmap.plot
from pipelines.paper.study import Row, Study, panels, retrieve

SHAPE = (23210, 7384)
#: What the paper's mean angle implies along the traced ray.
VTEC = 23.6
#: The paper gives none.
SNR_DB = 10
PROCEDURES: dict[str, dict[str, Any]] = {
    "paper": {
        "outliers": "paper",
        "sigmas": 1,
        "surface": "quadratic",
        "geometry": "paper",
        "shell_height": 300,
    },
    "default": {},
}


def scene(shape: tuple[int, int], vtec: Any = VTEC, snr_db: float = SNR_DB) -> xr.Dataset:
    """Table 1's pass; fewer pixels cover the same ground. Its hour and heading are assumed."""
    acquisition = frmap.Acquisition(
        frequency_hz=1.27e9,
        time="2014-11-02T17:00:00Z",
        latitude=20.1040,
        longitude=105.8266,
        incidence=34.3838,
        altitude=633.4424,
        heading=-11.0,
        azimuth_spacing=2.9911 * SHAPE[0] / shape[0],
        range_spacing=9.3685 * SHAPE[1] / shape[1],
    )
    return frmap.simulate(shape, vtec=vtec, snr_db=snr_db, acquisition=acquisition)


def run(study: Study) -> None:
    # The paper estimates at every pixel. A map is fitted in memory, so ours steps by 25.
    twin = scene((1200, 400) if study.quick else SHAPE)
    results = {name: retrieve(twin, window=50, **options) for name, options in PROCEDURES.items()}
    paper = results["paper"]
    at_centres = {dim: paper[dim].values.astype(int) for dim in ("azimuth", "range")}
    true = twin["faraday_true"].isel(at_centres).values
    study.table("twin", [_row(name, result, true) for name, result in results.items()])

    figure, ax = panels(1, 1)
    frmap.plot.scatter(paper, ax=ax)
    study.save("figure-12", figure)

    figure, (whole, across) = panels(1, 2, (4.4, 3.4))
    frmap.plot.faraday(paper, ax=whole)
    across.plot(paper["range"], true.mean(axis=0), color="0.75", linewidth=5, label="truth")
    for name, result in results.items():
        across.plot(result["range"], result["faraday"].mean("azimuth"), label=f"{name} procedure")
    across.set(xlabel="Range sample", ylabel="One-way rotation (°)", title="Across the swath")
    across.legend()
    study.save("figure-13", figure)

    figure, axes = panels(1, 2)
    for ax, slant in zip(axes, (True, False), strict=True):
        frmap.plot.tec(paper, slant=slant, ax=ax)
    study.save("figure-14", figure)


def _row(procedure: str, result: xr.Dataset, true: Any) -> Row:
    profile, true_profile = result["faraday"].values.mean(axis=0), true.mean(axis=0)
    return {
        "procedure": procedure,
        "surface": result.attrs["surface"],
        "mean": float(result["estimate"].mean()),
        "std": float(result["estimate"].std()),
        "used": float(result["used"].mean()),
        "interference_lines": result.attrs["interference_lines"],
        "true_mean": true.mean(),
        "true_change_across": true_profile[-1] - true_profile[0],
        "gradient_kept": np.polyfit(true_profile, profile, 1)[0],
        "largest_error": abs(result["faraday"].values - true).max(),
        "deg_per_tecu": float((result["faraday"] / result["stec"]).mean()),
        "stec": float(result["stec"].mean()),
        "vtec": float(result["vtec"].mean()),
        "largest_vtec_error": float(abs(result["vtec"] - VTEC).max()),
    }
