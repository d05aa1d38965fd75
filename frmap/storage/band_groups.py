"""Choosing, by their names, the bands that form one scene.

A file may hold other frequencies, swaths or dates beside it, and layers without a phase.
"""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from frmap.errors import ProductError
from frmap.scene.dataset import CHANNELS
from frmap.storage.bands import Band, Channel, Label, as_channel, label_of

#: These words name a frequency or a swath, as in `frequencyB`, `HH_S`, `IW2` or `L-band`.
_ORIGIN = re.compile(
    r"(?<![a-z\d])(?:freq(?:uency)?[ _-]?[ab\d]|(?:s|ss|f|iw|ew|(?:sub)?swath[ _-]?|beam[ _-]?)\d"
    r"|[ls]sar|[plscx][ _-]?band|band[ _-]?[plscx]|\d+[mg]hz|(?<=\*[ _-])[abls])(?![a-z\d])"
)
_SECOND_FREQUENCY = {"s", "b", "freqb", "frequencyb"}

#: A family lists each channel's bands, each with the part (such as I or Q) that its name gives.
_Family = dict[str, list[tuple[str | None, Band]]]


def named_channels(bands: Iterable[Band], path: Path, polar: bool = False) -> dict[str, Channel]:
    """The channels that the bands' own names point to. Of two frequencies, those of the first.

    With `polar`, amplitude and phase in radians stand in for a missing I and Q.
    """
    families: dict[tuple[str, ...], _Family] = {}
    labels: dict[tuple[str, ...], Label] = {}
    for band in bands:
        if label := label_of(band.name):
            words = tuple(re.findall(r"[^\W_]+", label.rest))
            families.setdefault(words, {}).setdefault(label.channel, []).append((label.part, band))
            labels[words] = label
    phased = {words: family for words, family in families.items() if _has_phase(family)}
    if not phased:
        # Two real layers such as hh_sigma0 and hh_gamma0 are not I and Q.
        first = {name: parts[:1] for family in families.values() for name, parts in family.items()}
        return {name: as_channel(name, parts, path) for name, parts in first.items()}
    whole = [words for words, family in phased.items() if len(family) == len(CHANNELS)]
    whole = [words for words in whole if not is_second_frequency(labels[words])] or whole
    if len(whole) > 1:
        raise ProductError(
            f"is a stack, or has several swaths ({_listed(phased[words] for words in whole)})",
            "Keep the bands of one acquisition and swath, as with SNAP's Band Select.",
            path,
        )
    if whole:
        chosen = phased[whole[0]]
    else:
        _check_one_scene(list(phased.values()), [labels[words] for words in phased], path)
        chosen = {}
        for family in phased.values():
            for name, parts in family.items():
                chosen.setdefault(name, []).extend(parts)
    return {name: _channel(name, parts, path, polar) for name, parts in chosen.items()}


def origin_of(label: Label) -> frozenset[str]:
    """What a name says of its frequency and swath."""
    return frozenset(re.sub(r"[ _-]", "", word) for word in _ORIGIN.findall(label.rest))


def is_second_frequency(label: Label) -> bool:
    """NISAR's frequency B, whose bands SNAP marks with `_S`."""
    return bool(origin_of(label) & _SECOND_FREQUENCY)


def mixed_origins(listed: str, path: Path) -> ProductError:
    return ProductError(
        f"is not quad-pol: its channels are of different frequencies, swaths or dates ({listed})",
        "Faraday rotation needs HH, HV, VH and VV of one acquisition, on one frequency.",
        path,
    )


def _has_phase(family: _Family) -> bool:
    for parts in family.values():
        kinds = {kind for kind, _ in parts}
        if any(band.is_complex for _, band in parts) or kinds & {"i", "q"}:
            return True
        if kinds >= {"amplitude", "phase"}:
            return True
    return False


def _check_one_scene(families: Sequence[_Family], labels: Sequence[Label], path: Path) -> None:
    """Names that all differ, as in `band 1 HH`, may be one scene; two like pairs are not."""
    alike = any(len(family) > 1 for family in families)
    if len(families) > 1 and (alike or len(set(map(origin_of, labels))) > 1):
        raise mixed_origins(_listed(families), path)


def _listed(families: Iterable[_Family]) -> str:
    names = [", ".join(parts[0][1].name for parts in family.values()) for family in families]
    return "; ".join(names[:4]) + "; ..." * (len(names) > 4)


def _channel(
    name: str, parts: Sequence[tuple[str | None, Band]], path: Path, polar: bool
) -> Channel:
    kinds = [kind for kind, _ in parts]
    cartesian = {"i", "q"} <= set(kinds) or any(band.is_complex for _, band in parts)
    if polar and not cartesian and kinds.count("amplitude") == kinds.count("phase") == 1:
        return Channel((dict(parts)["amplitude"], dict(parts)["phase"]), polar=True)
    return as_channel(name, parts, path)
