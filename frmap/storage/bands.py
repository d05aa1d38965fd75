"""Bands of raster files, and the four complex channels that are made of them.

A band's channel and part (I, Q, amplitude or phase) are told from its name, or its file's.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from frmap.errors import ProductError
from frmap.pixels.source import Block, Quad, Source, Tiling
from frmap.scene.dataset import CHANNELS, check_channels, check_complex
from frmap.storage.georeference import Georeference

BandValues = NDArray[Any]

_TILE_PIXELS = 2**20

CHANNEL_WORD = re.compile(r"(?<![a-z])[hv]{2}(?![a-z])")
_INSIDE_WORD = re.compile(r"(?<![hv])[hv]{2}(?![hv])")
_TERM_WORD = re.compile(r"(?<![a-z])[hv]{4}(?![a-z])")
_PARTS = {
    **dict.fromkeys(("i", "re", "real"), "i"),
    **dict.fromkeys(("q", "im", "imag", "imaginary"), "q"),
    **dict.fromkeys(("abs", "amp", "amplitude", "mag", "magnitude"), "amplitude"),
    **dict.fromkeys(("pha", "phase"), "phase"),
}
_PART = re.compile(rf"(?<![a-z])(?:{'|'.join(_PARTS)})(?![a-z])")


class Store(Protocol):
    """The bands of one file, which may be cheaper to read together. It holds no open file."""

    @property
    def shape(self) -> tuple[int, int]: ...
    @property
    def tiling(self) -> Tiling: ...
    def read(self, indexes: Sequence[int], rows: slice, columns: slice) -> Sequence[BandValues]: ...


@dataclass(frozen=True)
class Band:
    """One real or complex layer. Its values are `stored * scale + offset`."""

    store: Store
    index: int
    is_complex: bool
    path: Path
    name: str = ""
    no_data: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    georeference: Georeference | None = None


@dataclass(frozen=True)
class Channel:
    """One complex band, an I and a Q band, or (if `polar`) amplitude and phase in radians."""

    bands: tuple[Band, ...]
    polar: bool = False

    def combine(self, parts: Sequence[BandValues]) -> Block:
        with np.errstate(invalid="ignore", over="ignore"):
            values = _to_complex(parts, self.polar)
            # An I or a Q of 0 is an ordinary value, so a fill of 0 must be in both.
            if any(band.no_data == 0 for band in self.bands) and (absent := values == 0).any():
                values = np.where(absent, np.complex64(np.nan), values)
        return values


class BandChannels(Source):
    """hh, hv, vh and vv, each file being opened once for all the bands that it holds."""

    def __init__(self, channels: Mapping[str, Channel], product: Path) -> None:
        check_channels(list(channels), CHANNELS, product)
        self.channels = [channels[name] for name in CHANNELS]
        for name, channel in zip(CHANNELS, self.channels, strict=True):
            if len(channel.bands) == 1 and not channel.bands[0].is_complex:
                check_complex(name, np.dtype("float32"), channel.bands[0].path)
        self.bands = [band for channel in self.channels for band in channel.bands]
        self.shape, self.tiling = common_shape(self.bands), common_tiling(self.bands)

    def read(self, rows: slice, columns: slice) -> Quad:
        parts = iter(read_bands(self.bands, rows, columns))
        return [channel.combine([next(parts) for _ in channel.bands]) for channel in self.channels]


def read_bands(bands: Sequence[Band], rows: slice, columns: slice) -> list[BandValues]:
    """Scaled values, NaN where there is no data; mapped files are not copied without need."""
    stored: dict[tuple[int, int], BandValues] = {}
    for key, store in {id(band.store): band.store for band in bands}.items():
        indexes = sorted({band.index for band in bands if band.store is store})
        for index, pixels in zip(indexes, store.read(indexes, rows, columns), strict=True):
            stored[key, index] = pixels
    with np.errstate(invalid="ignore", over="ignore"):
        return [_decoded(band, stored[id(band.store), band.index]) for band in bands]


def common_shape(bands: Sequence[Band]) -> tuple[int, int]:
    first = bands[0]
    for band in bands:
        if band.store.shape != first.store.shape:
            sizes = ["{} x {}".format(*each.store.shape) for each in (band, first)]
            raise ProductError(
                f"has {sizes[0]} pixels, but {first.path.name} has {sizes[1]}",
                "All channels must have the same shape and come from one acquisition.",
                band.path,
            )
    return first.store.shape


def common_tiling(bands: Sequence[Band]) -> Tiling:
    """The tiling of a compressed band if there is one, since the others can be read anyhow."""
    return max((band.store.tiling for band in bands), key=lambda tiling: tiling.indivisible)


def grouped_tiling(shape: tuple[int, int], block: tuple[int, int]) -> Tiling:
    """Whole storage blocks, enough of them in a tile to be worth opening the file for."""
    across = min(-(-shape[1] // block[1]), max(1, _TILE_PIXELS // (block[0] * block[1])))
    down = max(1, _TILE_PIXELS // (block[0] * block[1] * across))
    return Tiling(down * block[0], across * block[1], indivisible=True)


def _decoded(band: Band, stored: BandValues) -> BandValues:
    values = stored
    if (band.scale, band.offset) != (1, 0):
        values = values * np.float32(band.scale) + np.float32(band.offset)
    if band.no_data and (absent := stored.real == band.no_data).any():
        values = np.where(absent, np.float32(np.nan), values)
    return values


def _to_complex(parts: Sequence[BandValues], polar: bool) -> Block:
    if len(parts) == 1:
        (stored,) = parts
        usable = stored.dtype.type is np.complex64 and stored.strides[1] == stored.itemsize
        return stored if usable and stored.flags.aligned else stored.astype(np.complex64, order="C")
    values = np.empty(parts[0].shape, np.complex64)
    if polar:
        amplitude, phase = parts
        np.multiply(amplitude, np.cos(phase), out=values.real)
        np.multiply(amplitude, np.sin(phase), out=values.imag)
    else:
        values.real, values.imag = parts
    return values


@dataclass(frozen=True)
class Label:
    channel: str
    #: The part is i, q, amplitude or phase, or None if the name does not say.
    part: str | None
    #: This is the name without its channel and part, which the files of one scene share.
    rest: str


def label_of(name: str) -> Label | None:
    """None unless the name holds exactly one of HH, HV, VH and VV, in any letter case."""
    name = name.lower()
    pattern = CHANNEL_WORD if CHANNEL_WORD.search(name) else _INSIDE_WORD
    found = set(pattern.findall(name))
    if len(found) != 1:
        return None
    rest = pattern.sub("*", name)
    return Label(found.pop(), part_of(rest), _PART.sub("?", rest))


def term_of(name: str) -> Label | None:
    """The same for a term of the covariance matrix, whose `channel` has four letters, as hhhv."""
    name = name.lower()
    if len(found := set(_TERM_WORD.findall(name))) != 1 or CHANNEL_WORD.search(name):
        return None
    rest = _TERM_WORD.sub("*", name)
    # The diagonal has no parts, and its files must still share their name with the others.
    return Label(found.pop(), part_of(rest), " ".join(re.findall(r"[^\W_]+", _PART.sub("", rest))))


def part_of(name: str) -> str | None:
    found = _PART.findall(name.lower())
    return _PARTS[found[-1]] if found else None


def as_channel(name: str, parts: Iterable[tuple[str | None, Band]], path: Path) -> Channel:
    """The channel in some bands, each given with the part that its name says it is.

    A lone real band is let through, for `BandChannels` to refuse.
    """
    parts = list(parts)
    whole = [band for _, band in parts if band.is_complex]
    if len(whole) == 1 or len(parts) == 1:
        return Channel((whole[0] if whole else parts[0][1],))
    kinds = [kind for kind, _ in parts]
    if not whole and kinds.count("i") == kinds.count("q") == 1:
        return Channel((parts[kinds.index("i")][1], parts[kinds.index("q")][1]))
    if not whole and kinds == [None, None]:
        return Channel((parts[0][1], parts[1][1]))
    held = ", ".join(band.name or band.path.name for _, band in parts[:8])
    raise ProductError(
        f"{name} is neither one complex band nor an I and a Q band (found: {held})",
        "Keep one acquisition, as complex values or as I and Q.",
        path,
    )


def band_names(channel: Channel) -> str:
    return " and ".join(band.name for band in channel.bands)
