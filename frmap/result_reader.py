"""The one reader of a result's attributes, whichever release stored them."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from frmap.arrays import Flags, Plane
from frmap.errors import SceneError
from frmap.findings import finding
from frmap.findings.message import Level
from frmap.mapping.coverage import measured_cells
from frmap.scene.dataset import DIMS
from frmap.scene.metadata import Metadata

RESULT_FORMAT_VERSION = 1


@dataclass(frozen=True)
class ResultReader:
    """What a result says besides its maps. Some of it is also true of the output of `estimate`."""

    result: xr.Dataset

    @cached_property
    def metadata(self) -> Metadata:
        return Metadata.from_attrs(self.result.attrs)

    def plain(self, name: str) -> Any:
        """An attribute that is a number or a word, or None if this result lacks it."""
        return self.result.attrs.get(name)

    def record(self, name: str) -> Any:
        """An attribute that is stored as JSON, or None if this result lacks it."""
        try:
            return json.loads(self.result.attrs.get(name, "null"))
        except (ValueError, TypeError) as failure:
            raise unreadable_attribute(name, failure) from failure

    @property
    def settings(self) -> dict[str, Any]:
        return self.record("settings") or {}

    @property
    def records_every_correction(self) -> bool:
        """Release 0.1.0 recorded only whether its scene's rotation had been removed."""
        return "focus" in self.result.attrs

    def extent(self, dim: str) -> tuple[int, int] | None:
        """The first and last pixel position that was mapped."""
        ends = self.plain(f"{dim}_extent")
        return None if ends is None else (int(ends[0]), int(ends[1]))

    @property
    def window(self) -> tuple[int, int] | None:
        size = self.plain("window")
        return None if size is None else (int(size[0]), int(size[1]))

    @property
    def overlap(self) -> tuple[int, int]:
        """How many windows share a cell, along each axis."""
        sharing = np.floor_divide(self.plain("window"), self.plain("step"))
        down, across = np.minimum(sharing, [self.result.sizes[dim] for dim in DIMS]).tolist()
        return down, across

    @cached_property
    def measured(self) -> Flags:
        """The cells whose windows held a signal."""
        std = self.result["estimate_std"].values
        return measured_cells(std, self.overlap, self.plain("method"))

    @property
    def middle_cell(self) -> dict[str, int]:
        return {dim: self.result.sizes[dim] // 2 for dim in DIMS}

    @property
    def middle_time(self) -> np.datetime64 | None:
        """UTC of the middle line, to the millisecond."""
        start, lines = self.metadata.start_time, self.extent(DIMS[0])
        if start is None or lines is None:
            return None
        seconds = sum(lines) / 2 * (self.metadata.line_interval_s or 0)
        time: np.datetime64 = (start + np.timedelta64(int(seconds * 1e9), "ns")).astype("M8[ms]")
        return time

    @property
    def shell_height_km(self) -> float | None:
        """The height of the pierce points. Release 0.1.0 kept it only among the settings."""
        height = self.plain("shell_height_km")
        if height is None and "pierce_latitude" in self.result:
            height = self.settings.get("shell_height")
        return None if height is None else float(height)

    @property
    def layer_heights_km(self) -> tuple[float, ...]:
        """Earlier releases measured at most one, and netCDF keeps a list of one as a number."""
        heights = self.result.attrs.get("layer_heights_km", self.plain("layer_height_km"))
        return () if heights is None else tuple(np.atleast_1d(heights).tolist())

    @property
    def warnings_and_notes(self) -> tuple[list[str], list[str]]:
        """The sentences of the attribute `warnings`, which ends with the notes."""
        sentences = list(self.plain("warnings") or ())
        split = max(len(sentences) - (self.plain("note_count") or 0), 0)
        return sentences[:split], sentences[split:]

    @property
    def findings(self) -> list[dict[str, Any]]:
        """Each with its code, level, text and values. Earlier releases gave no codes."""
        if (stored := self.record("findings")) is not None:
            return list(stored)
        return uncoded_findings(*self.warnings_and_notes)

    # A result stores only whole errors, so this is the one place that takes them apart again.

    @property
    def radar_std_deg(self) -> float:
        """The part of `faraday_std` that self-calibration leaves in all of the map alike."""
        return float((self.record("calibration") or {}).get("angle_std_deg", 0.0))

    @cached_property
    def local_std_deg(self) -> Plane:
        """The rest of `faraday_std`, which noise and gaps leave."""
        return _without(self.result["faraday_std"].values, self.radar_std_deg)

    @property
    def calibration_std_deg(self) -> float:
        """Self-calibration's part together with the floor that the error of TEC allows."""
        return float(np.hypot(self.radar_std_deg, self.settings["calibration_floor"]))

    @np.errstate(divide="ignore", invalid="ignore")
    def shell_std_tecu(self, name: str) -> Plane:
        """The part of the error of `stec` or `vtec` that comes from the shell's height."""
        of_angle = np.hypot(self.local_std_deg, self.calibration_std_deg)
        return _without(self.result[f"{name}_std"].values, of_angle * self.tecu_per_degree(name))

    @np.errstate(divide="ignore", invalid="ignore")
    def tecu_per_degree(self, name: str) -> Plane:
        """How much `stec` or `vtec` one degree stands for."""
        share = self.result["vtec"].values / self.result["stec"].values if name == "vtec" else 1
        return np.asarray(abs(share / self.result["deg_per_tecu"].values))


def uncoded_findings(warnings: list[str], notes: list[str]) -> list[dict[str, Any]]:
    by_level: dict[Level, list[str]] = {"warning": warnings, "note": notes}
    return [
        finding(f"uncoded-{level}", text=text).to_record()
        for level, sentences in by_level.items()
        for text in sentences
    ]


def unreadable_attribute(name: str, failure: Exception) -> SceneError:
    return SceneError(
        f"the result's attribute `{name}` cannot be understood ({failure})",
        "Make the retrieval again.",
    )


def _without(whole: Plane, part: Plane | float) -> Plane:
    return np.asarray(np.sqrt(np.maximum(whole**2 - part**2, 0)))
