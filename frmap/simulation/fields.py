"""A user's description of a rotation or TEC field, as a function of lines and samples."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike, NDArray

from frmap.errors import SettingsError
from frmap.pixels.interpolation import BilinearField
from frmap.simulation.radar import AngleField

#: A number, a 2-D array stretched over the scene, or f(y, x) with both from 0 to 1.
FieldLike = ArrayLike | Callable[[Any, Any], Any]


def as_function(name: str, given: FieldLike, shape: tuple[int, int]) -> AngleField:
    if callable(given):
        return _Formula(given, shape)
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim not in (0, 2) or not values.size or not np.isfinite(values).all():
        raise SettingsError(
            f"{name} is not a finite number, a 2-D array or a function",
            "An array is stretched over the scene; a function gets (y, x), each from 0 to 1.",
        )
    values = np.atleast_2d(values)
    nodes = (np.linspace(0, n - 1, count) for n, count in zip(shape, values.shape, strict=True))
    return _Stretched(BilinearField.on(values, *nodes), shape[0] - 1)


def at_every_pixel(function: AngleField, chunks: Any) -> da.Array:
    """The field as a lazy float32 array."""
    sampled: da.Array = da.map_blocks(
        partial(_block, function),
        chunks=chunks,
        meta=np.empty((0, 0), np.float32),
        name=f"truth-{uuid4().hex}",
    )
    return sampled


def _block(function: AngleField, block_info: Any) -> NDArray[np.float32]:
    positions = (np.arange(*ends) for ends in block_info[None]["array-location"])
    return function(*positions).astype(np.float32)


@dataclass(frozen=True)
class _Stretched:
    """An array over the scene. An aperture reaches beyond the ends, where it is mirrored about its
    last value, which keeps both that and its slope.
    """

    table: BilinearField
    last_line: int

    def __call__(self, lines: NDArray[Any], samples: NDArray[Any]) -> NDArray[Any]:
        nearest = np.clip(lines, 0, self.last_line)
        values, beyond = self.table(nearest, samples), nearest != lines
        if beyond.any():
            mirrored = self.table(2 * nearest[beyond] - lines[beyond], samples)
            values[beyond] = 2 * values[beyond] - mirrored
        return values


@dataclass(frozen=True)
class _Formula:
    formula: Callable[[Any, Any], Any]
    shape: tuple[int, int]

    def __call__(self, lines: NDArray[Any], samples: NDArray[Any]) -> NDArray[Any]:
        y, x = lines / max(self.shape[0] - 1, 1), samples / max(self.shape[1] - 1, 1)
        values = np.asarray(self.formula(y[:, None], x[None, :]), dtype=float)
        return np.broadcast_to(values, (len(lines), len(samples)))


@dataclass(frozen=True)
class ProductField:
    first: AngleField
    second: AngleField

    def __call__(self, lines: NDArray[Any], samples: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(self.first(lines, samples) * self.second(lines, samples))
