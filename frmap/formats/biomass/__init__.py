"""ESA BIOMASS level 1a single-look complex (SCS) products."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from frmap.errors import ProductError
from frmap.findings import Finding, finding
from frmap.formats.biomass.annotation import axes_agree, geometry
from frmap.formats.biomass.corrections import also_removed
from frmap.formats.biomass.rotation_table import RotationTable
from frmap.scene.dataset import CHANNELS, check_channels, make_scene
from frmap.scene.metadata import Metadata
from frmap.storage.bands import Band, BandChannels, Channel
from frmap.storage.headers import FLAGS, Fields, folded
from frmap.storage.product_files import child, ending_with, require_file
from frmap.storage.text import read_xml
from frmap.storage.tiff import tiff_bands

_ANNOTATION = "_annot.xml"
#: Only files with these endings stand for the product, since other tools may add files to it.
_OWN_FILES = (".xml", "_abs.tiff", "_phase.tiff", "_i.vrt", "_lut.nc")
_SUBFOLDERS = ("annotation", "measurement", "navigation", "preview", "schema")
_APPLIED = "ionosphereCorrection/faradayRotationCorrectionApplied"
_CONFIGURED = "processingParameters/faradayRotationCorrectionFlag"


def find(path: Path) -> list[Path]:
    """The main annotation file."""
    if path.name.lower().endswith(_ANNOTATION) and path.parent.name.lower() == "annotation":
        return [path]
    if not path.is_dir() and not path.name.lower().endswith(_OWN_FILES):
        return []
    folder = path if path.is_dir() else path.parent
    while not (found := ending_with(child(folder, "annotation"), _ANNOTATION)):
        if folder.name.lower() not in _SUBFOLDERS:
            break
        folder = folder.parent
    return found


def read(main: Path) -> xr.Dataset:
    product, stem = main.parent.parent, main.name[: -len(_ANNOTATION)]
    fields = Fields.from_xml(main, read_xml(main))
    kind = fields.text("acquisitionInformation/productType") or "SCS"
    if folded(kind) != "scs":
        raise ProductError(
            f"is a BIOMASS {kind[:20]} product, not the single-look complex one",
            "Download the level 1a SCS product.",
            product,
        )
    order = list(map(folded, fields.texts("acquisitionInformation/polarisationList/polarisation")))
    check_channels(order, CHANNELS, product)
    amplitudes, phases = (
        _image_bands(fields, child(product, "measurement", f"{stem}_i_{part}.tiff"), order)
        for part in ("abs", "phase")
    )
    channels = {
        name: Channel(pair, polar=True)
        for name, pair in zip(order, zip(amplitudes, phases, strict=True), strict=True)
    }
    shape = amplitudes[0].store.shape
    corrected, unsure = _faraday_corrected(fields)
    metadata = geometry(fields, child(main.parent, "navigation", f"{stem}_orb.xml"), shape)
    metadata = replace(
        metadata,
        source=str(product),
        product_format="BIOMASS L1a SCS",
        faraday_corrected=corrected,
        channel_origin=tuple(f"band {order.index(name) + 1} ({name.upper()})" for name in CHANNELS),
    ).with_notes(*unsure)
    others: Any = also_removed(lambda entry: fields.choice(entry, FLAGS), corrected)
    metadata = replace(metadata, **others)
    # The table is there whether or not it was applied, so a guess is not enough to add it.
    removed = corrected and not unsure
    lut = child(main.parent, f"{stem}_lut.nc")
    metadata = _with_agency_angle(metadata, fields, lut, shape, removed)
    return make_scene(BandChannels(channels, product), metadata)


def _image_bands(fields: Fields, path: Path, order: list[str]) -> list[Band]:
    shape = fields.shape("sarImage/numberOfLines", "sarImage/numberOfSamples")
    bands = tiff_bands(require_file(path, "the image (which monitoring products do not have)"))
    labels = [folded(band.name) for band in bands]
    if (
        len(bands) != len(order)
        or bands[0].store.shape != shape
        or bands[0].is_complex
        or (set(labels) <= set(CHANNELS) and labels != order)
    ):
        raise ProductError(
            f"has the bands {labels} of shape {bands[0].store.shape}, but the annotation says "
            f"real bands {order} of shape {shape}",
            "Download the product again.",
            path,
        )
    annotated = fields.no_data("sarImage/noDataValue")
    return [replace(b, no_data=annotated) if b.no_data is None else b for b in bands]


def _faraday_corrected(fields: Fields) -> tuple[bool, tuple[Finding, ...]]:
    """Whether the agency removed the rotation, and any assumption behind that answer."""
    if (applied := fields.choice(_APPLIED, FLAGS)) is not None:
        return applied, ()
    # With no word either way, err on the side of not turning a residual into TEC.
    corrected = fields.choice(_CONFIGURED, FLAGS) is not False
    return corrected, (finding("correction-assumed", mission="BIOMASS", corrected=corrected),)


def _with_agency_angle(
    metadata: Metadata, fields: Fields, path: Path, shape: tuple[int, int], removed: bool
) -> Metadata:
    """`metadata` with the table's mean and, if that angle was `removed`, the table itself."""

    def unusable(problem: str) -> Metadata:
        note = finding("agency-table-unusable", file=path.name, problem=problem, removed=removed)
        return metadata.with_notes(note)

    try:
        table = RotationTable.read(path) if path.exists() else None
    except ProductError:
        return unusable("unreadable")
    if table is None:
        return unusable("empty" if path.exists() else "missing") if removed else metadata
    metadata = replace(metadata, agency_faraday_deg=float(np.nanmean(table.degrees)))
    if not removed or table.reference is None:
        return metadata
    if metadata.geometry_fault or not axes_agree(fields, metadata, shape):
        return unusable("untrusted axes")
    if (field := table.over_pixels(metadata, shape)) is None:
        return unusable("other axes")
    return replace(metadata, agency_faraday_table=field)
