"""The table of a batch, as CSV that a spreadsheet cannot take for formulas."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields
from typing import Any, Literal, Self

from frmap.batch.listing import Entry
from frmap.findings import CATALOGUE
from frmap.result_reader import uncoded_findings
from frmap.results.figures_in_words import warnings_and_notes

_FORMULA_STARTS = ("=", "+", "-", "@")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
# Where the list separator is a semicolon, a spreadsheet starts a new cell at each.
_AFTER_SEMICOLON = re.compile(r";(?=[\s\"]*[=+\-@])")


@dataclass(frozen=True, slots=True, kw_only=True)
class Row:
    """One scene. The numbers have the names, and the meaning, that they have in summary.json."""

    scene: str
    status: Literal["ok", "failed"]
    time: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    mean_faraday_deg: float | None = None
    faraday_std_deg: float | None = None
    mean_vtec_tecu: float | None = None
    vtec_std_tecu: float | None = None
    mean_stec_tecu: float | None = None
    stec_std_tecu: float | None = None
    pierce_latitude: float | None = None
    pierce_longitude: float | None = None
    frequency_hz: float | None = None
    warnings: str | None = None
    error: str | None = None
    folder: str | None = None
    input: str
    # Last, so that the earlier columns keep their places.
    mean_faraday_agency_deg: float | None = None
    mean_faraday_total_deg: float | None = None
    local_time_h: float | None = None
    magnetic_latitude_deg: float | None = None
    layer_height_km: float | None = None
    layer_height_std_km: float | None = None
    detrended_vtec_rms_tecu: float | None = None
    limited_by: str | None = None
    #: How often each code was found, as in `map-fitted:1 scene-read-again:2`.
    findings: str | None = None
    mission: str | None = None
    predicted_faraday_deg: float | None = None
    predicted_faraday_std_deg: float | None = None
    #: What settled the sign of the angle, as in the summary's `calibration`.
    sign_source: str | None = None

    @property
    def whole_faraday_deg(self) -> float | None:
        """With the agency's share, so that it compares with uncorrected products."""
        total = self.mean_faraday_total_deg
        return self.mean_faraday_deg if total is None else total

    @classmethod
    def of_result(cls, entry: Entry, summary: dict[str, Any]) -> Self:
        # The summary of a scene that an earlier release finished has only sentences.
        found = summary.get("findings") or uncoded_findings(*warnings_and_notes(summary))
        counts = sorted(Counter(each["code"] for each in found).items())
        prediction, radar = summary.get("prediction") or {}, summary.get("calibration") or {}
        values = {field.name: summary.get(field.name) for field in fields(cls)} | {
            "scene": entry.name,
            "status": "ok",
            "frequency_hz": summary["input"]["frequency_hz"],
            "warnings": " ".join(summary["warnings"]) or None,
            "findings": " ".join(f"{code}:{count}" for code, count in counts) or None,
            "mission": summary["input"].get("mission"),
            "predicted_faraday_deg": prediction.get("faraday_deg"),
            "predicted_faraday_std_deg": prediction.get("faraday_std_deg"),
            "sign_source": radar.get("sign", "labels"),
            "folder": entry.folder,
            "input": entry.shown,
        }
        return cls(**values)  # type: ignore[arg-type]

    @classmethod
    def of_failure(cls, entry: Entry, error: str) -> Self:
        return cls(scene=entry.name, status="failed", error=error, input=entry.shown)


def scenes_by_code(rows: Iterable[Row]) -> list[tuple[str, int]]:
    """How many scenes have each warning or note, the most common first."""
    codes = (pair.rpartition(":")[0] for row in rows for pair in (row.findings or "").split())
    return Counter(
        code for code in codes if code in CATALOGUE and CATALOGUE[code].level != "decision"
    ).most_common()


def as_csv(rows: Iterable[Row]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, [field.name for field in fields(Row)])
    writer.writeheader()
    for row in rows:
        writer.writerow({name: _inert(value) for name, value in asdict(row).items()})
    # A file name that is not valid UTF-8 arrives with lone surrogates.
    return text.getvalue().encode(errors="backslashreplace")


def _inert(value: Any) -> Any:
    """Text that would start a formula gets an apostrophe in front. Numbers keep their sign."""
    if not isinstance(value, str):
        return value
    text = _AFTER_SEMICOLON.sub(";'", _CONTROL.sub(" ", value))
    is_formula = unicodedata.normalize("NFKC", text).lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if is_formula else text
