"""A retrieval's folder: result.zarr, summary.json, the report and the GIS files."""

import json
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from frmap.errors import ProductError
from frmap.outputs.staging import Target
from frmap.outputs.summary import summarise
from frmap.readers.failures import product_errors
from frmap.retrieval import RESULT_FORMAT_VERSION

_MAPS = ("faraday", "stec", "vtec")
_FILES = {
    "result.zarr",
    "result.nc",
    "summary.json",
    "report.html",
    *(f"{name}{part}.tif" for name in _MAPS for part in ("", "_std")),
}


def result_target(folder: str | PathLike[str], overwrite: bool, source: str | None) -> Target:
    return Target(Path(folder), overwrite, _holds_only_a_result, (source,))


def save_result(
    result: xr.Dataset,
    folder: str | PathLike[str],
    *,
    report: bool = True,
    netcdf: bool = False,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write a result of `retrieve` to a new folder, whole or not at all. Returns the summary."""
    summary = summarise(result)
    with result_target(folder, overwrite, result.attrs.get("source")).staged() as stage:
        stage.mkdir()
        _write_zarr(result, stage / "result.zarr")
        if netcdf:
            result.to_netcdf(stage / "result.nc", engine="netcdf4")
        if "latitude" in result:
            from frmap.outputs.geotiff import write_geotiffs

            write_geotiffs(result, stage)
        if report:
            from frmap.outputs.report import write_report

            write_report(result, summary, stage / "report.html")
        text = json.dumps(summary, indent=2, allow_nan=False)
        (stage / "summary.json").write_text(text + "\n", encoding="utf-8")
    return summary


def open_result(path: str | PathLike[str]) -> xr.Dataset:
    """Load a stored retrieval, from its folder or its result.zarr."""
    store = Path(path).expanduser()
    if (store / "result.zarr").is_dir():
        store /= "result.zarr"
    if not (store / "zarr.json").is_file():
        raise ProductError("is not a result of frmap", "Give the folder of `frmap run`.", path)
    with product_errors(store), xr.open_zarr(store, chunks=None) as stored:
        if stored.attrs.get("frmap_format") != "result":
            raise ProductError("is not a result of frmap", "Give the folder of `frmap run`.", path)
        if (version := stored.attrs["format_version"]) > RESULT_FORMAT_VERSION:
            raise ProductError(
                f"has result format {version}, and this frmap reads up to {RESULT_FORMAT_VERSION}",
                "Upgrade frmap.",
                path,
            )
        result: xr.Dataset = stored.load()
    return result


def _write_zarr(result: xr.Dataset, path: Path) -> None:
    # One file for each variable: many small files are slow to write and to copy.
    encoding = {name: {"chunks": variable.shape} for name, variable in result.variables.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        result.to_zarr(path, encoding=encoding, zarr_format=3, consolidated=True)


def _holds_only_a_result(folder: Path) -> bool:
    return (folder / "summary.json").is_file() and all(
        entry.name in _FILES for entry in folder.iterdir()
    )
