"""CONAE SAOCOM level 1A stripmap products."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from frmap.errors import ProductError
from frmap.findings import finding
from frmap.formats.saocom.geometry import with_geometry
from frmap.geometry.header_limits import header_metadata
from frmap.scene.dataset import CHANNELS, check_channels, make_scene
from frmap.scene.metadata import SPEED_OF_LIGHT, Metadata, Orbit
from frmap.storage import archive
from frmap.storage.bands import Band, BandChannels, Channel
from frmap.storage.headers import (
    FLAGS,
    HERTZ,
    LOOK_SIDES,
    METRES,
    SECONDS,
    Fields,
    elements,
    folded,
    header_errors,
)
from frmap.storage.product_files import (
    child,
    ending_with,
    head_text,
    is_error_page,
    listing,
    referenced_file,
)
from frmap.storage.raw_bands import raw_band
from frmap.storage.text import read_xml

_CHANNEL_NAME = re.compile(r"slc-acqid[\w-]*-[hv]{2}\.xml", re.IGNORECASE)
_POLARISATIONS = {slash.join(name): name for name in CHANNELS for slash in ("/", "")}
_BYTE_ORDERS = {"littleendian": "<", "bigendian": ">"}
_DEGREES = {"deg": 1.0, "rad": float(np.degrees(1))}
_ORDER_L1A = "Order the level 1A (single-look complex) stripmap product, in quad polarisation."


def find(path: Path) -> list[Path]:
    """The `.xemt` manifest, or the unpacked folder where there is none."""
    if not path.is_dir():
        if path.suffix.lower() == ".xemt":
            return [path]
        if archive.SUFFIX.search(path.name):
            return _manifests([child(path.parent, archive.SUFFIX.sub(".xemt", path.name))])
        headers = _channel_files(path.parent) if "slc" in path.name.lower() else []
        in_data = path.parent.name.lower() == "data" and "slc" in path.name.lower()
        if not (in_data or any(header.stem in (path.name, path.stem) for header in headers)):
            return []
        path = path.parent
    if manifests := _manifests(ending_with(path, ".xemt")):
        return manifests
    if path.name.lower() == "data" and not child(path, "Data").exists():
        path = path.parent
    if not _channel_files(path):
        return []
    beside = child(path.parent, path.name + ".xemt")
    return _manifests(ending_with(path, ".xemt")) or _manifests([beside]) or [path]


def read(main: Path) -> xr.Dataset:
    manifest = None if main.is_dir() else Fields.from_xml(main, read_xml(main))
    folder = _folder_of(manifest) if manifest else main
    headers: dict[str, Fields] = {}
    for header in map(read_header, _channel_files(folder)):
        _check_mode(header, main)
        name = header.choice("SwathInfo/Polarization", _POLARISATIONS)
        if headers.setdefault(header.required(name, "Polarization"), header) is not header:
            raise ProductError(
                f"holds more than one {name} image", "Keep each scene in its own folder.", folder
            )
    check_channels(list(headers), CHANNELS, main)
    source = BandChannels({name: Channel((_band(headers[name]),)) for name in CHANNELS}, main)
    origin = tuple(band.path.name for band in source.bands)
    metadata = describe(headers["hh"], main, origin)
    return make_scene(source, with_geometry(metadata, headers["hh"], manifest, source.shape))


def read_header(path: Path) -> Fields:
    """The fields of one channel's XML."""
    if not (channels := elements(read_xml(path), "Channel")):
        raise ProductError("describes no channel", "Download the product again.", path)
    return Fields.from_xml(path, channels[0])


def describe(header: Fields, main: Path, channel_origin: tuple[str, ...]) -> Metadata:
    # The processor writes 0 where it made no estimate.
    angle = header.number("IonosphericParameters/FaradayRotation", units=_DEGREES) or None
    corrected = angle is not None and _compensation_enabled(header.path.parent)
    near_s, step_s = (
        header.number(f"RasterInfo/Samples{name}", units=SECONDS) for name in ("Start", "Step")
    )
    notes = [finding("channel-order-assumed", labels="SAOCOM")]
    if corrected:
        notes.append(finding("correction-assumed", mission="SAOCOM", corrected=True))
    orbit, fault = None, None
    try:
        orbit = _orbit(header)
    except ValueError as failure:
        fault = f"the header's orbit cannot be right: {failure}"
    with header_errors(header.path):
        return header_metadata(
            source=str(main),
            product_format="SAOCOM L1A",
            mission=(header.text("DataSetInfo/SensorName") or "SAOCOM").replace("SAO1", "SAOCOM-1"),
            frequency_hz=header.number("DataSetInfo/fc_hz", units=HERTZ),
            start_time=header.time("RasterInfo/LinesStart"),
            line_interval_s=header.number("RasterInfo/LinesStep", units=SECONDS),
            near_range_m=near_s and near_s * SPEED_OF_LIGHT / 2,
            range_spacing_m=step_s and step_s * SPEED_OF_LIGHT / 2,
            azimuth_spacing_m=header.number("SamplingConstants/PSaz_m", units=METRES) or None,
            range_bandwidth_hz=header.number("SamplingConstants/Brg_hz", units=HERTZ) or None,
            azimuth_bandwidth_hz=header.number("SamplingConstants/Baz_hz", units=HERTZ) or None,
            look_side=header.choice("DataSetInfo/SideLooking", LOOK_SIDES),
            orbit=orbit,
            geometry_fault=fault,
            faraday_corrected=corrected,
            agency_faraday_deg=angle,
            channel_origin=channel_origin,
            assumptions=tuple(notes),
        )


def _manifests(paths: list[Path]) -> list[Path]:
    """Less error pages and broken downloads, since the images open without a manifest."""
    readable = []
    for path in paths:
        with suppress(ProductError):
            if path.is_file() and not is_error_page(path) and len(read_xml(path)):
                readable.append(path)
    return readable


def _channel_files(folder: Path) -> list[Path]:
    """Less sidecars such as GDAL's `.aux.xml`, and copies such as `...-hh (1).xml`."""
    # Without `Data`, the files may have been put in one folder.
    data = child(folder, "Data")
    files = [
        path
        for path in ending_with(data if data.is_dir() else folder, ".xml")
        if _CHANNEL_NAME.fullmatch(path.name) or "saocom_xmlproduct" in head_text(path)
    ]
    originals = tuple(path.stem for path in files if _CHANNEL_NAME.fullmatch(path.name))
    return [x for x in files if x.stem in originals or not x.stem.startswith(originals)]


def _folder_of(fields: Fields) -> Path:
    """The folder that has `Data`, unpacked if need be; an unusable product is refused first."""
    manifest = fields.path
    level = fields.text("product/productType/sub/procLevel") or "L1A"
    if folded(level) != "l1a":
        raise ProductError(f"is a level {level[:20]} product, without phase", _ORDER_L1A, manifest)
    parameters = "product/features/acquisition/parameters/"
    if folded(fields.text(parameters + "acqMode") or "") in ("tn", "tw"):
        raise _not_stripmap(manifest)
    if acquired := fields.text(parameters + "acquiredPols"):
        check_channels([name for name in CHANNELS if name in acquired.lower()], CHANNELS, manifest)
    folders = [child(manifest.parent, manifest.stem), manifest.parent]
    if not any(map(_channel_files, folders)):
        for packed in archive.find(manifest.parent):
            stem = archive.SUFFIX.sub("", packed.name)
            if stem.lower() == manifest.stem.lower() and not is_error_page(packed):
                unpacked = archive.unpack(packed)
                folders = [unpacked, *listing(unpacked).values()]
                break
    for folder in filter(_channel_files, folders):
        return folder
    raise ProductError(
        "is only the manifest: no image data was found beside it",
        f"Put {manifest.stem}.zip, or the folder unpacked from it, next to it.",
        manifest,
    )


def _check_mode(header: Fields, main: Path) -> None:
    mode = folded(header.text("DataSetInfo/AcquisitionMode") or "stripmap")
    if mode != "stripmap" or header.count("BurstInfo/NumberOfBursts", default=1) > 1:
        raise _not_stripmap(main)
    cell = header.required(header.text("RasterInfo/CellType"), "CellType")
    if folded(cell) != "float_complex":
        raise ProductError(f"holds {cell[:20]} pixels, so it is not level 1A", _ORDER_L1A, main)


def _not_stripmap(path: Path) -> ProductError:
    return ProductError("is not a stripmap product; TOPSAR is not supported", _ORDER_L1A, path)


def _band(header: Fields) -> Band:
    """The raster is a TIFF, but its lines follow each other from a stated offset."""
    shape = header.shape("RasterInfo/Lines", "RasterInfo/Samples")
    order = header.required(header.choice("RasterInfo/ByteOrder", _BYTE_ORDERS), "ByteOrder")
    prefix = header.count("RasterInfo/RowPrefixBytes", default=0)
    return raw_band(
        referenced_file(header.path, header.text("RasterInfo/FileName") or header.path.stem),
        shape,
        order + "c8",
        offset=header.count("RasterInfo/HeaderOffsetBytes") + prefix,
        line_bytes=prefix + 8 * shape[1],
    )


def _orbit(header: Fields) -> Orbit | None:
    position, velocity = (
        header.numbers(f"StateVectorData/{name}/val") for name in ("pSV_m", "vSV_mOs")
    )
    epoch, step = header.time("StateVectorData/t_ref_Utc"), header.number("StateVectorData/dtSV_s")
    if epoch is None or step is None or not position.size:
        return None
    count = header.count("StateVectorData/nSV_n", default=position.size // 3)
    if not position.size == velocity.size == 3 * count:
        raise header.error(f"does not hold the {count} state vectors that it announces")
    seconds = np.arange(count, dtype=np.float64) * step
    return Orbit(epoch, seconds, position.reshape(-1, 3), velocity.reshape(-1, 3))


def _compensation_enabled(folder: Path) -> bool:
    """False only if the processor's settings say so."""
    tag, flags = "enablefaradayrotationcompensation", []
    top = folder.parent if folder.name.lower() == "data" else folder
    for name, path in (listing(child(top, "Config")) or listing(folder)).items():
        if name.startswith("conffile") and name.endswith(".xml"):
            for element in read_xml(path).iter():
                if element.tag.lower() == tag:
                    flags.append(Fields(path, [(tag, element.text or "", "")]).choice(tag, FLAGS))
    return set(flags) != {False}
