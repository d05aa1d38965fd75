"""The stamp: a scene's attributes and pixel positions as JSON, for formats with no room for them.

It is the file `frmap.json` in a PolSARpro folder, and the tag `FRMAP` in a GeoTIFF.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from frmap import __version__
from frmap.errors import ProductError
from frmap.findings import finding
from frmap.geometry.header_limits import COARSE_LIMITS, without_impossible
from frmap.scene.assumptions import distinct_notes, notes_to_attrs
from frmap.scene.dataset import DIMS, with_metadata, with_notes
from frmap.scene.metadata import Metadata
from frmap.scene.positions import position_attrs

STAMP_FILE = "frmap.json"
STAMP_TAG = "FRMAP"
FORMAT_VERSION = 1


def stamp_of(scene: xr.Dataset) -> str:
    attrs = {str(key): _plain(value) for key, value in scene.attrs.items()}
    stamp = {
        "format_version": FORMAT_VERSION,
        "frmap_version": __version__,
        "attrs": attrs,
        "positions": {dim: _packed(scene[dim].to_numpy()) for dim in DIMS},
    }
    return json.dumps(stamp, default=str)


def with_stamp(scene: xr.Dataset, text: str, path: Path) -> xr.Dataset:
    """`scene` with the attributes and positions of the stamp `text`, which came from `path`."""
    try:
        stamp = json.loads(text)
        if stamp["format_version"] > FORMAT_VERSION:
            raise ProductError(
                f"was written by a newer frmap (format version {stamp['format_version']}; "
                f"this one reads up to {FORMAT_VERSION})",
                "Upgrade frmap.",
                path,
            )
        attrs = dict(stamp["attrs"])
        positions = {dim: _unpacked(stamp["positions"][dim], scene.sizes[dim]) for dim in DIMS}
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as failure:
        raise ProductError(
            f"frmap's record of the scene's metadata is damaged ({failure!r})",
            "Write the scene again.",
            path,
        ) from failure
    if all(values is not None for values in positions.values()):
        return with_stored_attrs(scene, attrs, positions)
    scene = with_stored_attrs(scene, attrs, {})
    placed = ("start_time", "near_range_m", "doppler_table", "agency_faraday_table", "map_grid")
    return with_notes(with_metadata(scene, **dict.fromkeys(placed)), finding("image-resized"))


def with_possible_attrs(scene: xr.Dataset) -> xr.Dataset:
    """`scene` less any stored value that no radar can have, since anyone may have edited it.

    Its notes are worded afresh, because their writer may have named options in the other way.
    """
    stored = Metadata.from_attrs(scene.attrs)
    kept = without_impossible(stored, **COARSE_LIMITS)
    if kept is stored:
        return scene.assign_attrs(notes_to_attrs(stored.assumptions))
    return with_metadata(scene, **vars(kept))


def with_stored_attrs(
    scene: xr.Dataset, attrs: dict[str, Any], positions: dict[str, Any]
) -> xr.Dataset:
    """`scene` with stored attributes and positions; source, format and origins stay its own."""
    fresh = Metadata.from_attrs(scene.attrs)
    # Stored sentences that have no codes must not be paired with the codes of the fresh notes.
    scene = with_metadata(scene, assumptions=())
    scene = scene.assign_attrs(attrs | {"source": fresh.source}).assign_coords(
        {dim: (dim, values, position_attrs(dim)) for dim, values in positions.items()}
    )
    scene = with_possible_attrs(scene)
    stored = Metadata.from_attrs(scene.attrs)
    return with_metadata(
        scene,
        product_format=fresh.product_format,
        channel_origin=fresh.channel_origin,
        assumptions=distinct_notes(stored.assumptions + fresh.assumptions),
    )


def _plain(value: Any) -> Any:
    numeric = isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf"
    return value.tolist() if numeric else value


def _packed(positions: np.ndarray[Any, Any]) -> dict[str, Any]:
    if (np.diff(positions) == 1).all():
        return {"count": len(positions), "first": int(positions[0])}
    return {"count": len(positions), "values": positions.tolist()}


def _unpacked(packed: dict[str, Any], size: int) -> np.ndarray[Any, Any] | None:
    if packed["count"] != size:
        return None
    if "values" in packed:
        return np.array(packed["values"], np.int64).reshape(size)
    return np.arange(size) + int(packed["first"])
