"""SNAP's tree of metadata and its tie-point grids, from DIMAP XML or netCDF attributes."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from frmap.storage.bands import Band, read_bands
from frmap.storage.headers import FLAGS, Fields, attribute, elements, folded

#: SNAP writes these for a number, a text and a time that it does not know.
_UNSET = re.compile(r"99999(\.0*)?|-|01-jan-2000 00:00:00(\.0*)?")
_ABSTRACTED = "abstracted_metadata"
_MAX_DEPTH = 64

#: An entry holds its lower-case names from the root down, its value and its unit.
Entry = tuple[tuple[str, ...], str, str]
#: A tie point is (line, sample, latitude, longitude).
TiePoint = tuple[float, float, float, float]


@dataclass(frozen=True)
class Grid:
    """A tie-point grid."""

    #: This is None where the header lists the grid but the product does not store it.
    open: Callable[[], Band] | None
    #: The offset and the step are (y, x), with None for what SNAP does not give.
    offset: tuple[float | None, float | None] = (None, None)
    step: tuple[float | None, float | None] = (None, None)

    def values(self) -> NDArray[np.float64] | None:
        if self.open is None:
            return None
        band = self.open()
        (values,) = read_bands([band], *(slice(0, size) for size in band.store.shape))
        return np.asarray(values.real, float)

    def nodes(self, shape: tuple[int, ...]) -> list[NDArray[np.float64]] | None:
        """As pixel positions. SNAP has the first pixel's centre at 0.5."""
        nodes = []
        for size, offset, step in zip(shape, self.offset, self.step, strict=True):
            if offset is None or step is None or not (0 < step < 1e7 and abs(offset) < 1e7):
                return None
            nodes.append(offset - 0.5 + step * np.arange(size))
        return nodes


@dataclass(frozen=True)
class Header:
    path: Path
    entries: list[Entry]
    #: The keys are the grids' names, in lower case.
    grids: Mapping[str, Grid] = field(default_factory=dict)
    #: The container may state these positions outside the header.
    places: tuple[TiePoint, ...] = ()

    def below(self, *names: str) -> list[Entry]:
        """The entries under `Abstracted_Metadata` and then these elements, named from there."""
        top = (_ABSTRACTED, *names)
        return [(at[len(top) :], v, unit) for at, v, unit in self.entries if at[: len(top)] == top]

    def abstracted(self) -> Fields:
        """The entries of `Abstracted_Metadata`, with those of its state vectors as `orbit/...`."""
        own = [(at[0], value, unit) for at, value, unit in self.below() if len(at) == 1]
        vectors = [entry for entry in self.below("orbit_state_vectors") if len(entry[0]) == 2]
        # netCDF need not keep attributes in their order.
        vectors.sort(key=lambda entry: numbered(entry[0][0]))
        return Fields(self.path, own + [(f"orbit/{at[1]}", v, unit) for at, v, unit in vectors])

    def anywhere(self, *names: str) -> list[str]:
        """The values, in lower case, of the entries whose path ends with these names."""
        return [folded(value) for at, value, _ in self.entries if at[-len(names) :] == names]


def numbered(name: str) -> int:
    """The 12 of `orbit_vector12` or `coefficient.12`."""
    match = re.search(r"[0-9]{1,9}$", name)
    return int(match[0]) if match else 0


def xml_header(path: Path, root: Element) -> Header:
    """Its grids have no values, since only BEAM-DIMAP stores those."""
    grids = {}
    for element in grandchildren(root, "Tie_Point_Grids", "Tie_Point_Grid_Info"):
        info = Fields.from_xml(path, element)
        offset, step = ((info.number(f"{k}_Y"), info.number(f"{k}_X")) for k in ("OFFSET", "STEP"))
        grids[folded(info.text("TIE_POINT_GRID_NAME") or "")] = Grid(None, offset, step)
    tops = grandchildren(root, "Dataset_Sources", "MDElem")
    entries = (
        (at[1:] if at[0] == "metadata" else at, value, unit)
        for top in tops
        for at, value, unit in _walk(top, ())
    )
    return Header(path, _cleaned(entries), grids)


def netcdf_entries(attrs: Mapping[str, Any]) -> list[Entry]:
    """From names such as `Abstracted_Metadata:MISSION`, with units in `NAME.unit`."""
    return _cleaned(
        (tuple(re.split(":|%3a", folded(name))), _text(value), str(attrs.get(f"{name}.unit", "")))
        for name, value in attrs.items()
        if not name.endswith((".unit", ".descr"))
    )


def grandchildren(root: Element, parent: str, tag: str) -> list[Element]:
    return [element for each in elements(root, parent) for element in elements(each, tag)]


def band_infos(path: Path, root: Element) -> list[Fields]:
    infos = grandchildren(root, "Image_Interpretation", "Spectral_Band_Info")
    return [Fields.from_xml(path, element) for element in infos]


def as_described(band: Band, info: Fields) -> Band:
    """`band` with the name, scaling and no-data value of its `Spectral_Band_Info`."""
    name = info.text("BAND_NAME") or ""
    if band.is_complex or info.choice("LOG10_SCALED", FLAGS):
        raise info.error(f"band {name} does not hold plain real values")
    scale = info.number("SCALING_FACTOR")
    return replace(
        band,
        name=name,
        scale=1.0 if scale is None else scale,
        offset=info.number("SCALING_OFFSET") or 0.0,
        no_data=info.no_data("NO_DATA_VALUE") if info.choice("NO_DATA_VALUE_USED", FLAGS) else None,
    )


def _text(value: Any) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _walk(parent: Element, above: tuple[str, ...]) -> Iterator[Entry]:
    at = (*above, folded(attribute(parent, "name")))
    for element in elements(parent, "MDATTR"):
        leaf = folded(attribute(element, "name"))
        yield (*at, leaf), element.text or "", attribute(element, "unit")
    if len(at) < _MAX_DEPTH:
        for element in elements(parent, "MDElem"):
            yield from _walk(element, at)


def _cleaned(entries: Iterable[Entry]) -> list[Entry]:
    """Unset values are blank. SNAP holds XML with a unit as an element around its namesake."""
    return [
        (
            at[:-1] if len(at) > 1 and at[-1] == at[-2] else at,
            "" if _UNSET.fullmatch(folded(value)) else value,
            unit,
        )
        for at, value, unit in entries
    ]
