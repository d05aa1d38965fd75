"""The near range and the spacings, which SNAP leaves as they were when it cuts a subset."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from frmap.errors import FrmapError
from frmap.findings import finding
from frmap.formats.snap.header import Header, TiePoint
from frmap.geometry.cross_check import StatedGeometry
from frmap.geometry.rays import pixel_of
from frmap.geometry.times import seconds_between
from frmap.scene.metadata import Metadata
from frmap.storage.headers import Fields

#: A swath that is stretched by more than both this factor and these metres is not due to terrain.
_STRETCH, _STRETCH_M = 1.5, 1500.0


def subset_of(header: Header, fields: Fields) -> tuple[float, tuple[int, int]]:
    """The first sample in the original product, and the (line, sample) steps of all subsets."""
    # Each subset's record holds that of the one before it.
    records = defaultdict(list)
    for at, value, unit in header.entries:
        if at[0] == "history" and set(at[1:-1]) == {"subsetinfo"}:
            records[len(at)].append((at[-1], value, unit))
    if not records:
        return fields.count("subset_offset_x", default=0), (1, 1)
    first, down, across = 0, 1, 1
    for depth in sorted(records, reverse=True):
        record = Fields(header.path, records[depth])
        first += across * record.count("SubRegion.x", default=0)
        down *= record.count("SubSampling.y", default=1) or 1
        across *= record.count("SubSampling.x", default=1) or 1
        if max(first, down, across) > 10**7:
            raise record.error("the history of its subsets is impossible")
    return first, (down, across)


def with_range_cut(metadata: Metadata, first_sample: float, step: int) -> Metadata:
    near, spacing = metadata.near_range_m, metadata.range_spacing_m
    if not (near and spacing and math.isfinite(near + (first_sample + step) * spacing)):
        return metadata
    if first_sample:
        note = finding("near-range-moved", shift_samples=first_sample)
        metadata = replace(metadata, near_range_m=near + first_sample * spacing).with_notes(note)
    if step > 1:
        # What is left of the spectrum is aliased.
        metadata = replace(metadata, range_spacing_m=step * spacing, range_bandwidth_hz=None)
        note = finding("subsampling-repaired", kept="sample", step=step, field="range spacing")
        metadata = metadata.with_notes(note)
    return metadata


def with_line_step(metadata: Metadata, stated: StatedGeometry, lines: int, step: int) -> Metadata:
    """The last line's time shows a subsampling even where the history does not."""
    interval, spacing = metadata.line_interval_s, metadata.azimuth_spacing_m
    if not (interval and 1e-9 < interval < 1e3):
        return metadata
    if stated.last_time is not None and metadata.start_time is not None and lines > 2:
        spanned = seconds_between(metadata.start_time, stated.last_time) / interval
        step = int((spanned + 0.5) // (lines - 1))
        # That time is of the region's last line, which may be one of those left out.
        if not (1 < step < lines and spanned < step * lines - 0.5):
            return metadata
    if step == 1:
        return metadata
    return replace(
        metadata,
        line_interval_s=step * interval,
        azimuth_spacing_m=step * spacing if spacing and spacing < 1e9 else None,
        azimuth_bandwidth_hz=None,
    ).with_notes(finding("subsampling-repaired", kept="line", step=step, field="line interval"))


@np.errstate(all="ignore")
def with_spacing_of_corners(metadata: Metadata, places: Sequence[TiePoint]) -> Metadata:
    """The distance from near to far corners shows a subsampling, whatever the near range."""
    _, samples, latitude, longitude = np.transpose(places)
    if not (metadata.range_spacing_m and np.ptp(samples)):
        return metadata
    try:
        sides = [replace(metadata, look_side=side) for side in ("left", "right")]
        across = np.fmin(*(pixel_of(each, latitude, longitude)[1] for each in sides))
    except FrmapError:
        return metadata
    near, far = across[samples < samples.mean()], across[samples > samples.mean()]
    # Each pair of corners must tell the same story, or one of them is at fault.
    stretches = (far[:, None] - near) / np.ptp(samples)
    stretch = float(stretches.mean())
    missed_m = abs(stretch - 1) * np.ptp(samples) * metadata.range_spacing_m
    agreed = np.ptp(stretches) < 0.2 * stretch and 0 < stretch * metadata.range_spacing_m < 1e5
    if not (agreed and abs(math.log(stretch)) > math.log(_STRETCH) and missed_m > _STRETCH_M):
        return metadata
    if abs(stretch - round(stretch)) < 0.02 * stretch:
        stretch = round(stretch)
    note = finding(
        "header-repaired",
        fields="range spacing",
        witness="its corners",
        miss_m=missed_m,
        threshold_m=_STRETCH_M,
        stretch_factor=stretch,
        threshold_factor=_STRETCH,
    )
    return replace(metadata, range_spacing_m=stretch * metadata.range_spacing_m).with_notes(note)
