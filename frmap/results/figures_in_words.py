"""A summary's numbers as text, the same in the terminal and in the report."""

import math
from typing import Any


def number(value: float, decimals: int = 2) -> str:
    return f"{value:z.{decimals}f}".replace("-", "−")


def with_error(value: float, error: float | None) -> str:
    """Both to the error's second digit."""
    if not error:
        return number(value)
    decimals = min(max(1 - math.floor(math.log10(error)), 0), 4)
    return f"{number(value, decimals)} ± {max(error, 10**-decimals):.{decimals}f}"


def two_digits(value: float) -> str:
    return number(value, min(max(1 - math.floor(math.log10(abs(value) or 1)), 0), 4))


def place(latitude: float, longitude: float) -> str:
    sides = (latitude, "NS"), (longitude, "EW")
    return ", ".join(f"{abs(angle):.3f}°\N{NO-BREAK SPACE}{way[angle < 0]}" for angle, way in sides)


def clock(hours: float) -> str:
    return "{:02}:{:02}".format(*divmod(round(60 * hours) % (24 * 60), 60))


def warnings_and_notes(summary: dict[str, Any]) -> tuple[list[str], list[str]]:
    """What casts doubt on the result, and what is routine."""
    notes = summary.get("notes", [])
    return [each for each in summary["warnings"] if each not in notes], notes


def measured_figures(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """A label and a value for whatever refocusing measured. An older summary has none."""
    rows, get = [], summary.get
    if (height := get("layer_height_km")) is not None:
        rows.append(("Layer height", f"{with_error(height, get('layer_height_std_km'))} km"))
    if others := (get("layer_heights_km") or [])[1:]:
        rows.append(("Second layer", f"{others[0]:.0f} km"))
    if (rms := get("detrended_vtec_rms_tecu")) is not None:
        rows.append(("Detrended TEC", f"{two_digits(rms)} TECU RMS"))
    if (slope := get("spectral_slope")) is not None:
        rows.append(("Spectral slope", with_error(slope, get("spectral_slope_std"))))
    if (bearing := get("structure_bearing_deg")) is not None:
        shape = f"{summary['structure_elongation']:.1f} to 1, along a bearing of {bearing:.0f}°"
        if (angle := get("structure_to_field_deg")) is not None:
            shape += f" ({angle:.0f}° from the projected field)"
        rows.append(("Elongation", shape))
    if (km := get("along_track_resolution_km")) is not None:
        focus = "refocused to the layer" if get("focus") == "layer" else "focused on the ground"
        rows.append(("Resolution", f"{two_digits(km)} km along the track, {focus}"))
    if (stec := get("squint_stec_tecu")) is not None:
        found = with_error(stec, get("squint_stec_std_tecu"))
        rows.append(("Slant TEC from squint", f"{found} TECU (tried on simulated scenes only)"))
    return rows
