"""ESA BIOMASS level 1a single-look complex (SCS) products."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from frmap.errors import ProductError
from frmap.findings import Finding, finding
from frmap.formats.biomass.annotation import geometry
from frmap.formats.biomass.corrections import (
    POLARIMETRIC_SETTING,
    ROTATION_SETTING,
    with_phase_and_delay,
)
from frmap.formats.biomass.files import annotations_at, product_file, product_folder
from frmap.formats.biomass.rotation_table import RotationTable
from frmap.formats.biomass.terrain_table import terrain_height
from frmap.scene.dataset import CHANNELS, check_channels, make_scene
from frmap.scene.metadata import Metadata
from frmap.storage.bands import Band, BandChannels, Channel
from frmap.storage.headers import FLAGS, Fields, folded
from frmap.storage.product_files import require_file
from frmap.storage.text import read_xml
from frmap.storage.tiff import tiff_bands

_APPLIED = "ionosphereCorrection/faradayRotationCorrectionApplied"


def find(path: Path) -> list[Path]:
    """The main annotation file."""
    return annotations_at(path)


def read(main: Path) -> xr.Dataset:
    # A folder that the files were downloaded into is not the product's own.
    product = main if product_folder(main) == main.parent else product_folder(main)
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
        _image_bands(fields, product_file(main, f"_i_{part}.tiff", "measurement"), order)
        for part in ("abs", "phase")
    )
    channels = {
        name: Channel(pair, polar=True)
        for name, pair in zip(order, zip(amplitudes, phases, strict=True), strict=True)
    }
    shape = amplitudes[0].store.shape
    corrected, unsure = _faraday_corrected(fields)
    orbit_file = product_file(main, "_orb.xml", "annotation", "navigation")
    metadata, axes = geometry(fields, orbit_file, shape)
    metadata = replace(
        metadata,
        source=str(product),
        product_format="BIOMASS L1a SCS",
        faraday_corrected=corrected,
        channel_origin=tuple(f"band {order.index(name) + 1} ({name.upper()})" for name in CHANNELS),
    ).with_notes(*unsure)
    metadata = with_phase_and_delay(metadata, fields, corrected)
    # The table is there whether or not it was applied, so a guess is not enough to add it.
    removed = corrected and not unsure
    lut = product_file(main, "_lut.nc", "annotation")
    metadata = _with_agency_angle(metadata, axes, lut, shape, removed)
    metadata = replace(metadata, terrain_height_m=terrain_height(lut))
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
    settings = (ROTATION_SETTING, POLARIMETRIC_SETTING)
    corrected = all(fields.choice(setting, FLAGS) is not False for setting in settings)
    return corrected, (finding("correction-assumed", mission="BIOMASS", corrected=corrected),)


def _with_agency_angle(
    metadata: Metadata, axes: Metadata | None, path: Path, shape: tuple[int, int], removed: bool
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
    if axes is None:
        return unusable("untrusted axes")
    if (field := table.over_pixels(axes, shape)) is None:
        return unusable("other axes")
    return replace(metadata, agency_faraday_table=field)
