"""Files beside loose rasters that may rescale their pixels: each is applied, or named."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from frmap.errors import ProductError
from frmap.findings import Finding, finding
from frmap.pixels.source import DerivedSource, Quad, Source
from frmap.storage.product_files import listing
from frmap.storage.text import read_text

#: Look-up tables and calibration files, and the headers in which other missions keep their gains.
_MAY_RESCALE = re.compile(
    r"((^|.*[^a-z])(lut|calib|cal[^a-z]|gains?[^a-z]|scal(e|ing)).*|.*meta\.|product\.)"
    r"(?<=\.)(txt|xml|csv|json|lut)|.*\.lut"
)
_NAMES_SHOWN = 4


class ColumnsScaled(DerivedSource):
    """Another source, with each column of each channel multiplied by its own factor."""

    def __init__(self, original: Source, factors: NDArray[np.float32]) -> None:
        super().__init__(original)
        self.factors = factors

    def read(self, rows: slice, columns: slice) -> Quad:
        quad = self.original.read(rows, columns)
        return [block * row[columns] for block, row in zip(quad, self.factors, strict=True)]


def with_gain_tables(source: Source, images: Sequence[Path]) -> tuple[Source, list[Finding]]:
    """`source` calibrated by JAXA's LUT files, if its four `images` have any, and the warnings."""
    tables = [table for image in images if (table := _table_of(image))]
    warnings = unapplied_files(images, tables)
    if not tables:
        return source, warnings
    names = _listed(tables)
    try:
        if len(tables) < len(images):
            raise ValueError("some channels have none")
        divisors = np.array([_divisors(table, source.shape[1]) for table in tables])
    except ValueError as problem:
        return source, [
            finding("scaling-not-applied", files=names, reason=f", as {problem}"),
            *warnings,
        ]
    if not np.allclose(divisors, divisors[0], rtol=1e-4, atol=0):
        warnings.insert(0, finding("gain-tables-applied", files=names))
    return ColumnsScaled(source, (1 / divisors).astype(np.float32)), warnings


def unapplied_files(images: Sequence[Path], known: Sequence[Path] = ()) -> list[Finding]:
    """A warning that names whatever else beside the images may rescale them."""
    # A raster's own headers have been read with it.
    own = tuple(image.name.lower() for image in images)
    files = [
        file
        for name, file in listing(images[0].parent).items()
        if _MAY_RESCALE.fullmatch(name)
        and not name.startswith(own)
        and not name.endswith(".aux.xml")
        if file not in known
    ]
    return [finding("scaling-not-applied", files=_listed(files), reason="")] if files else []


def _table_of(image: Path) -> Path | None:
    """JAXA names the table of IMG-HH-x.tif LUT-HH-x.txt."""
    prefix, _, rest = image.stem.lower().partition("-")
    return listing(image.parent).get(f"lut-{rest}.txt") if prefix == "img" else None


def _divisors(table: Path, columns: int) -> NDArray[np.float64]:
    """The first line is an offset, which is 0 for complex pixels. A factor per column follows."""
    try:
        numbers = np.array(read_text(table).split(), float)
    except (ValueError, ProductError):
        raise ValueError(f"{table.name} is not a list of numbers") from None
    if len(numbers) != columns + 1:
        raise ValueError(f"{table.name} is not for an image of {columns} columns")
    if numbers[0] or not (np.isfinite(numbers).all() and (numbers[1:] > 0).all()):
        raise ValueError(f"{table.name} has an offset, or a factor that is not positive")
    return numbers[1:]


def _listed(files: Sequence[Path]) -> str:
    names = [file.name for file in files]
    return ", ".join(names[:_NAMES_SHOWN]) + (", ..." if len(names) > _NAMES_SHOWN else "")
