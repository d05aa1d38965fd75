"""Which channel, and which part of it, a file, band or variable is named for."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from frmap.errors import ProductError
from frmap.readers.bands import Band, Channel

_WORD = re.compile(r"(?<![a-z])[hv]{2}(?![a-z])")
_INSIDE_WORD = re.compile(r"(?<![hv])[hv]{2}(?![hv])")
_PARTS = {
    **dict.fromkeys(("i", "re", "real"), "i"),
    **dict.fromkeys(("q", "im", "imag", "imaginary"), "q"),
    **dict.fromkeys(("abs", "amp", "amplitude", "mag", "magnitude"), "amplitude"),
    **dict.fromkeys(("pha", "phase"), "phase"),
}
_PART = re.compile(rf"(?<![a-z])(?:{'|'.join(_PARTS)})(?![a-z])")


@dataclass(frozen=True)
class Label:
    channel: str
    #: i, q, amplitude or phase, if the name says.
    part: str | None
    #: The name without the two, which is what the files of one scene have in common.
    rest: str


def label_of(name: str) -> Label | None:
    """None unless the name holds exactly one of HH, HV, VH and VV, in any letter case."""
    name = name.lower()
    pattern = _WORD if _WORD.search(name) else _INSIDE_WORD
    found = set(pattern.findall(name))
    if len(found) != 1:
        return None
    rest = pattern.sub("*", name)
    return Label(found.pop(), part_of(rest), _PART.sub("?", rest))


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


def named_channels(bands: Iterable[Band], path: Path) -> dict[str, Channel]:
    """The channels that the bands' own names point to."""
    found: dict[str, list[tuple[str | None, Band]]] = {}
    for band in bands:
        if label := label_of(band.name):
            found.setdefault(label.channel, []).append((label.part, band))
    for name, parts in found.items():
        if len(parts) > 1 and not any(kind or band.is_complex for kind, band in parts):
            # Two real layers such as hh_sigma0 and hh_gamma0 are not I and Q.
            found[name] = parts[:1]
    return {name: as_channel(name, parts, path) for name, parts in found.items()}


def band_names(channel: Channel) -> str:
    return " and ".join(band.name for band in channel.bands)
