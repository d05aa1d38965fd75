"""A covariance scene from bands that hold the terms of a matrix.

They are named as in a GCOV (HHHV, or its conjugate HVHH), or as the elements of C4 or T4 (C12). A
term off the diagonal is one complex band, or a real and an imaginary one.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from frmap.errors import ProductError
from frmap.findings import finding
from frmap.pixels.covariance import read_matrices
from frmap.pixels.source import Quad, Source
from frmap.scene.dataset import CHANNELS, check_channels, make_covariance_scene
from frmap.scene.metadata import Metadata
from frmap.storage.band_groups import mixed_origins
from frmap.storage.bands import (
    Band,
    BandValues,
    common_shape,
    common_tiling,
    label_of,
    part_of,
    read_bands,
    term_of,
)

#: Each (row, column) of the matrix maps to its bands, each with the part that its name gives.
Terms = dict[tuple[int, int], list[tuple[str | None, Band]]]

_ELEMENT = re.compile(r"([ct])([1-6])([1-6])(?:[ _-]?(?:re|real|im|imag))?(?:\.bin)?")
_UPPER = list(combinations(range(4), 2))
#: Each basis is the matrix A, where the vector of the elements is A @ [s11, s12, s21, s22].
_BASES = {
    "C": np.eye(4),
    "T": np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1j, -1j, 0]]) / 2**0.5,
}
_SAMPLED_LINES = 8
#: Terms that were multiplied out of equal channels may differ by this share of the total power.
_ROUNDING = 1e-7


def names_a_term(name: str) -> bool:
    return bool(term_of(name) or _ELEMENT.fullmatch(name.lower()))


def holds_a_matrix(bands: Sequence[Band]) -> bool:
    """Whether bands are named as terms, and there are not four channels to prefer to them."""
    channels = {label.channel for band in bands if (label := label_of(band.name))}
    return len(channels) < len(CHANNELS) and sum(names_a_term(band.name) for band in bands) > 1


def matrix_scene(
    bands: Sequence[Band], path: Path, metadata: Metadata, *, s12_is_vh: bool
) -> xr.Dataset:
    """From those `bands` whose names are terms. `s12_is_vh` says how to read C4 and T4."""
    elements = [(match, band) for band in bands if (match := _ELEMENT.fullmatch(band.name.lower()))]
    if elements:
        letter, terms = matrix_letter([match[0] for match, _ in elements], path), Terms()
        for match, band in elements:
            if match[1].upper() == letter:
                at = int(match[2]) - 1, int(match[3]) - 1
                terms.setdefault(at, []).append((part_of(match[0][3:]), band))
        order, labels = ([0, 2, 1, 3], "PolSARpro") if s12_is_vh else ([0, 1, 2, 3], "matrix")
        source = _Covariance(terms, [f"{letter}{i}{j}" for i in "1234" for j in "1234"], path)
        source.basis = _BASES[letter].conj().T[order]
        origin = tuple(f"{('s11', 's12', 's21', 's22')[index]} of {letter}4" for index in order)
        metadata = metadata.with_notes(finding("channel-order-assumed", labels=labels))
    else:
        names = [(first + second).upper() for first in CHANNELS for second in CHANNELS]
        source = _Covariance(_labelled_terms(bands, path), names, path)
        origin = tuple(f"{name.upper()} of the terms" for name in CHANNELS)
    whole = slice(0, source.shape[1])
    sample = np.concatenate([read_matrices(source, r, whole) for r in sampled_lines(source.shape)])
    powers = np.einsum("...ii", sample).real
    if np.count_nonzero(powers < 0) > np.count_nonzero(powers > 0):
        raise ProductError(
            "has negative powers, as if they were in decibels", "Keep the terms linear.", path
        )
    rounding = _ROUNDING * powers[..., None]
    check_not_symmetrised(sample[..., 1, :], sample[..., 2, :], path, rounding)
    return make_covariance_scene(source, replace(metadata, channel_origin=origin))


def matrix_letter(names: Iterable[str], path: Path) -> str:
    """C or T, for the elements of a 4 x 4 matrix."""
    size, letter = max((int(name[2]), name[0].upper()) for name in names)
    if size == 1:  # Nothing but a first element tells no size; the usual one is 3.
        size = 3
    if size != 4:
        reason = {
            3: "HV and VH are merged in it, so it holds no Faraday rotation",
            6: "it describes an interferometric pair, with HV and VH merged",
        }.get(size, "it is not quad-pol, but of dual or compact polarisation")
        raise ProductError(
            f"is a {letter}{size} {'folder' if path.is_dir() else 'matrix'}: {reason}",
            "Export S2, C4 or T4 from the original product, without symmetrisation.",
            path,
        )
    return letter


def sampled_lines(shape: tuple[int, int]) -> list[slice]:
    rows = {(2 * index + 1) * shape[0] // (2 * _SAMPLED_LINES) for index in range(_SAMPLED_LINES)}
    return [slice(row, row + 1) for row in sorted(rows)]


@np.errstate(invalid="ignore", over="ignore")
def check_not_symmetrised(hv: BandValues, vh: BandValues, path: Path, rounding: Any = 0) -> None:
    """By the pixels, since PolarCase says "monostatic" for many folders that are not."""
    finite = np.isfinite(hv) & np.isfinite(vh)
    if hv[finite].any() and (abs(hv - vh) <= rounding)[finite].all():
        raise _symmetrised("s12 equals s21", path)


def _symmetrised(evidence: str, path: Path) -> ProductError:
    return ProductError(
        f"is symmetrised: {evidence}, so it holds no Faraday rotation",
        "Import the original product again, without symmetrisation.",
        path,
    )


def _labelled_terms(bands: Sequence[Band], path: Path) -> Terms:
    families: dict[str, Terms] = {}
    for band in bands:
        if label := term_of(band.name):
            at = CHANNELS.index(label.channel[:2]), CHANNELS.index(label.channel[2:])
            families.setdefault(label.rest, {}).setdefault(at, []).append((label.part, band))
    fullest = max(map(len, families.values()))
    terms, *others = (family for family in families.values() if len(family) == fullest)
    if others:
        raise mixed_origins(", ".join(band.name for band in bands[:8]), path)
    held = [name for index, name in enumerate(CHANNELS) if any(index in at for at in terms)]
    if len(held) == 3 and {"hh", "vv"} < set(held):
        raise _symmetrised("it has one cross-pol channel", path)
    check_channels(held, CHANNELS, path)
    return terms


class _Covariance(Source):
    """The sixteen real planes that `pixels.covariance` expects."""

    def __init__(self, terms: Terms, names: Sequence[str], path: Path) -> None:
        """`names` are those of all the matrix's terms, row by row."""
        wanted = [*zip(range(4), range(4), strict=True), *_UPPER]
        if lacking := [(i, j) for i, j in wanted if not {(i, j), (j, i)} & terms.keys()]:
            raise ProductError(
                "is an incomplete covariance matrix: it lacks "
                + ", ".join(names[4 * row + column] for row, column in lacking),
                "The rotation needs all ten terms. Keep them together, under like names.",
                path,
            )
        #: Each term has its bands, and whether they hold its conjugate.
        self.terms = [
            (_bands_of(terms, at if at in terms else (at[1], at[0])), at not in terms)
            for at in wanted
        ]
        self.bands = [band for bands, _ in self.terms for band in bands]
        self.shape, self.tiling = common_shape(self.bands), common_tiling(self.bands)

    def read(self, rows: slice, columns: slice) -> Quad:
        values, planes = iter(read_bands(self.bands, rows, columns)), []
        for index, (bands, conjugate) in enumerate(self.terms):
            first = next(values)
            planes.append(first.real)
            if index >= len(CHANNELS):
                imaginary = next(values) if len(bands) == 2 else first.imag
                planes.append(np.negative(imaginary, dtype="f4") if conjugate else imaginary)
        return planes


def _bands_of(terms: Terms, at: tuple[int, int]) -> list[Band]:
    parts, on_diagonal = terms[at], at[0] == at[1]
    (kind, first), by_kind = parts[0], dict(parts)
    if len(parts) == 1 and (first.is_complex or (on_diagonal and kind in (None, "i"))):
        return [first]
    if len(parts) == 2 and by_kind.keys() == {"i", "q"}:
        return [by_kind["i"]] if on_diagonal else [by_kind["i"], by_kind["q"]]
    raise ProductError(
        f"the term in {first.name} is neither one {'real' if on_diagonal else 'complex'} band "
        "nor a real and an imaginary one",
        "Keep the terms as the product has them: linear, and complex off the diagonal.",
        first.path,
    )
