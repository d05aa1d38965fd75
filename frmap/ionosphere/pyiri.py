"""PyIRI's own model code, loaded so that it is quick to start and to call.

`import PyIRI` brings in pyplot and scipy.interpolate, and each call parses eight coefficient files
again. So private copies of its modules are run here, with their file readers replaced by
cached ones. The installed package is neither imported nor changed. The tests hold the copies to
the values of the plain call.
"""

import builtins
import logging
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from frmap.arrays import Floats
from frmap.errors import ModelError


@cache
def library() -> Any:
    """`PyIRI.main_library`, for the CCIR maps and without sporadic E."""
    scipy = SimpleNamespace(interpolate=SimpleNamespace(interp1d=_interp1d))
    numpy = _numpy_with(genfromtxt=lambda file, **options: _gauss_table())
    igrf = _run("igrf_library", {"scipy": scipy, "numpy": numpy})
    package = SimpleNamespace(igrf_library=igrf, logger=logging.getLogger("pyiri_logger"))
    main = _run(
        "main_library",
        {
            "PyIRI": package,
            "numpy": _numpy_with(),
            "fortranformat": SimpleNamespace(FortranRecordReader=None),
        },
    )
    main.read_ccir_ursi_coeff = lambda month, folder: _coefficients(month)
    # The F1 layer is scaled by `np.max` over all the places in a call. Making that the identity
    # gives each place of a grid the value that PyIRI gives it alone.
    by_place = _numpy_with(max=lambda values: values)
    main.Probability_F1 = FunctionType(main.Probability_F1.__code__, vars(main) | {"np": by_place})
    return main


def _run(name: str, stand_ins: dict[str, Any]) -> Any:
    """A fresh copy of a PyIRI module, in which importing a key of `stand_ins` gives its value."""

    def importer(wanted: str, *arguments: Any, **options: Any) -> Any:
        return stand_ins.get(wanted.partition(".")[0]) or __import__(wanted, *arguments, **options)

    spec = spec_from_file_location(f"{__name__}.{name}", coefficient_folder().parent / f"{name}.py")
    assert spec is not None
    assert spec.loader is not None
    module = module_from_spec(spec)
    vars(module)["__builtins__"] = vars(builtins) | {"__import__": importer}
    spec.loader.exec_module(module)
    return module


@cache
def coefficient_folder() -> Path:
    spec = find_spec("PyIRI")
    if spec is None or spec.origin is None:
        raise ModelError("PyIRI is not installed", "Install it with pip.")
    return Path(spec.origin).parent / "coefficients"


@cache
def _coefficients(month: int) -> tuple[Floats, None, Floats, Floats]:
    """foF2 (CCIR), foF2 (URSI), M(3000)F2 and foEs, as (time term, place term, solar level)."""
    lines = (coefficient_folder() / "CCIR" / f"ccir{month + 10}.asc").read_text().splitlines()
    # Fortran format (1X,4E15.8): the numbers can touch.
    cells = (line[start : start + 15] for line in lines for start in (1, 16, 31, 46))
    values = np.array([float(cell) for cell in cells if cell.strip()])
    fof2, m3000 = np.split(values, [13 * 76 * 2])
    return (
        fof2.reshape((13, 76, 2), order="F"),
        None,
        m3000.reshape((9, 49, 2), order="F"),
        np.zeros((7, 61, 2)),
    )


@cache
def _gauss_table() -> Floats:
    return np.loadtxt(coefficient_folder() / "IGRF" / "IGRF13.shc", skiprows=5)


def _interp1d(years: Floats, table: Floats, fill_value: str) -> Callable[[float], Floats]:
    """Linear in time, and extrapolating, like `scipy.interpolate.interp1d` as PyIRI calls it."""

    def at(year: float) -> Floats:
        index = int(np.clip(np.searchsorted(years, year) - 1, 0, len(years) - 2))
        share = (year - years[index]) / (years[index + 1] - years[index])
        return np.asarray((1 - share) * table[:, index] + share * table[:, index + 1])

    return at


def _numpy_with(**replacements: Any) -> SimpleNamespace:
    # PyIRI calls `fix`, which NumPy has deprecated.
    return SimpleNamespace(**vars(np) | {"fix": np.trunc} | replacements)
