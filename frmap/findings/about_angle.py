"""Findings about the angle: its multiple of 90°, its sign, and the map that is fitted to it."""

from frmap.findings.message import Values, decision, note, warning

_SETTLE_IT = "Settle it with {option:predicted}, {option:ionex} or {option:ambiguity=dispersion}."
_NOT_MEASURED = (
    "After calibration of so large a phase error, the sign of the angle is not measured: it is the "
    "one that agrees with the "
)
_QUADRATIC = "the six coefficients of a quadratic"
_FOLLOWS_COVER = (
    "The estimates change with the ground cover by about {bias_deg:.2g}°, a sign of channel "
    "imbalance or crosstalk. That was added to the map's error, but the whole map may be off by "
    "more. "
)


def _expected(values: Values) -> str:
    error = "" if values["expected_std_deg"] is None else " ± {expected_std_deg:.1f}°"
    return "The {source} angle, {expected_deg:.1f}°" + error


MESSAGES = {
    "windows-incoherent": warning(
        "Hardly any window is coherent, so the map may be noise. Try a larger window."
    ),
    "unwrapping-torn": warning(
        "The angle jumps by over {threshold_deg:.0f}° between neighbouring parts of the scene, so "
        "some of the map may be off by 90°."
    ),
    "multiple-settled": decision(
        lambda values: (
            _expected(values) + ", points to {chosen_deg:.1f}°, so {multiple} × 90° was added."
        )
    ),
    "multiple-unsettled": decision(
        "Nothing settles the multiple of 90°, so the mean angle was left within ±45°."
    ),
    "multiple-in-doubt": warning(
        lambda values: (
            _expected(values)
            + ", cannot tell {chosen_deg:.1f}° from {other_deg:.1f}°; the first was taken. "
            + _SETTLE_IT
        )
    ),
    "sign-from-field": note(_NOT_MEASURED + "geomagnetic field (B·k)."),
    "sign-from-prediction": note(_NOT_MEASURED + "predicted angle."),
    "sign-unknown": warning(
        "The radar's phase error is so large that the sign of the angle is uncertain, and there is "
        "no geomagnetic field to settle it. The size of the angle is not affected."
    ),
    "sign-in-doubt": warning(
        "After calibration of so large a phase error, {chosen_deg:.1f}° and {other_deg:.1f}° fit "
        "the pixels equally; the first is the more likely and was taken. " + _SETTLE_IT
    ),
    "sign-mirrored": warning(
        "The angle, {measured_deg:.2f}°, opposes the geomagnetic field, and this sensor's sign "
        "convention is not established. So TEC comes from the mirrored solution. If the product "
        "only labels HV and VH the other way round, use {option:swap_cross_pol=True}."
    ),
    "sign-mirrored-as-expected": note(
        "NISAR's angle is expected to have the sign opposite to that of B·k, so TEC comes from "
        "the mirrored solution. `faraday` keeps the sign of the pixels."
    ),
    "sign-not-mirrored": note(
        "The angle, {measured_deg:.2f}°, has the sign of B·k, although NISAR's is expected to have "
        "the opposite one. It was converted to TEC as it is."
    ),
    "map-waves": decision("Plane waves stand out from the noise, and {waves} joined the trend."),
    "map-broad-peak": decision(
        "The estimates' spectrum has a peak that is too broad for a plane wave, so it counts as "
        "structure."
    ),
    "map-trend-only": decision("The trend leaves only noise, so it is the map."),
    "map-smoothed": decision("The trend leaves structure, so a smoother was added to it."),
    "map-smoothed-at-layer": decision(
        "The sub-looks showed structure, so a smoother was added to the trend."
    ),
    "map-as-asked": decision("A smoother was added to the trend, as asked."),
    "map-structure-left-out": decision(
        "The trend leaves structure, but is the map all the same: a quadratic was asked for, the "
        "windows are too few to smooth, or the structure follows the ground cover."
    ),
    "map-fitted": decision("The map is a {surface} surface through {used} of {windows} windows."),
    "map-simplified": warning(
        lambda values: (
            "The scene is too small or too empty for "
            + ("a smooth surface" if values["wanted"] == "smooth" else _QUADRATIC)
            + ", so the map is a {surface}. A smaller window gives more estimates."
        )
    ),
    "structure-too-fine": warning(
        "The estimates hold structure finer than the map can follow, which its error leaves out. "
        "Look at `estimate`, or map a subset with a smaller window."
    ),
    "stray-noise": note(
        "Some of the scene has more noise than the rest, as ambiguities give, and such noise turns "
        "the angle. Those windows count for less, and the map's error allows for it."
    ),
    "radar-stripes": note(
        "Stripes of {stripes_deg:.2g}° along the track go with the radar's crosstalk, which "
        "changes across the swath. They were kept out of the map, and added to its error."
    ),
    "ground-cover-bias": warning(
        _FOLLOWS_COVER + "With bickel-bates, {option:self_calibrate=auto} can remove it."
    ),
    "ground-cover-bias-remains": warning(
        _FOLLOWS_COVER + "Self-calibration did not remove it; the radar may change along the track."
    ),
    "paper-rule": warning(
        "The paper's rule flattens true gradients, which the map's error leaves out."
    ),
    "paper-sign-rule-unused": warning(
        "Most estimates have the unexpected sign, so the sign rule was not used."
    ),
    "coverage-low": warning(
        "Only {share:.0%} of the scene was measured; the rest is empty or holds only noise. Far "
        "from data the map is a guess with a growing error, and has no TEC. Means are over the "
        "measured part."
    ),
}
