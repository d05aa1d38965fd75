"""Findings about TEC: the models, the agency's angle, where there is none, and corrections."""

from frmap.findings.about_focus import resolution_in_words
from frmap.findings.message import Template, Values, decision, note, warning


def _no_tec(reason: str) -> Template:
    def template(values: Values) -> str:
        where = "" if values["percent"] == 100 else " for {percent:.3g} % of the map"
        return f"No TEC is given{where}: {reason}"

    return template


_MODELS = {
    "flux-guessed": note(
        "The bundled F10.7 table covers {first} to {last}, not {month}. {flux_sfu:.0f} sfu is "
        "assumed ({how}) and the prediction's error is widened; give {option:f107} or "
        "{option:ionex} to narrow it."
    ),
    "flux-limited": note(
        "IRI cannot follow an F10.7 of {flux_sfu:.0f} sfu; {threshold_sfu:.0f} is used."
    ),
    "ionex-forecast": note(
        "{file} is a forecast, not a measurement, so the error is widened. Use the day's final or "
        "rapid maps."
    ),
    "ionex-single-map": note("One map of {file} is used, {minutes:.0f} minutes from its time."),
    "ionex-file-damaged": note("{file} is passed over: it {cause}."),
    "ionex-gaps": note("{source} has no value at some places; they are NaN."),
    "ionex-no-rms": note("{source} gives no RMS here; {assumed_tecu:g} TECU is assumed."),
    "prediction-failed": warning("There is no prediction: {cause}. {remedy}"),
}

_AGENCY = {
    "agency-angle-added": note(
        lambda values: (
            "The rotation was removed by {agency}, so `faraday` is only the residual. "
            "`faraday_total`, and any TEC, is {agency}'s estimate plus that residual: it is not "
            "independent of that estimate."
            + " The phase was removed too, so `phase_screen` is a residual."
            * values["phase_removed"]
        )
    ),
    "agency-table-outdated": note(
        "frmap has corrected this scene since {agency} did, so the table of the angle removed is "
        "no longer the whole of it and was not used."
    ),
    "agency-multiple-in-doubt": warning(
        "The total angle, {total_deg:.1f}°, is far from the {source} angle, {expected_deg:.1f}° ± "
        "{expected_std_deg:.1f}°, so {agency}'s multiple of 90° may be wrong. Settle it with "
        "{option:predicted}."
    ),
}

_TEC = {
    "tec-mapped": decision(
        "TEC is given for {share:.0%} of the map, from a shell at {height_km:.0f} km where one "
        "slant TECU turns the wave by {deg_per_tecu:.3g}°."
    ),
    "nisar-bias-reported": note(
        "NISAR's crosstalk is not calibrated, and a bias of about a degree in its angle has been "
        "reported. One scene cannot show that, so the error leaves it out."
    ),
    "geometry-missing": note(
        lambda values: (
            "TEC would need the {missing}; give them with {option:with_acquisition}. "
            + "Until then the angle is known only to a multiple of 90°. "
            * (not values["multiple_settled"])
            + resolution_in_words(values)
        )
    ),
    "geometry-failed": warning("There is no prediction or TEC: {cause}. {remedy}"),
    "residual-without-geometry": note(
        lambda values: (
            "The scene "
            + ("is airborne" if values["airborne"] else "has had its rotation removed")
            + ", so the angle is a residual and gives no TEC."
        )
    ),
    "no-tec-airborne": warning(
        "The radar flew below the ionosphere, so the angle is a calibration residual and gives no "
        "TEC."
    ),
    "no-tec-corrected": warning(
        lambda values: (
            "The Faraday rotation has already been removed from this scene, so the "
            "angle is a residual and gives no TEC."
            + " The agency's own angle is not given in a form that can be added."
            * values["agency_gives_only_a_mean"]
        )
    ),
    "no-tec-below-shell": warning(
        "No TEC is given: the satellite, at {altitude_km:.0f} km, is below the shell at "
        "{threshold_km:g} km. Lower {option:shell_height}."
    ),
    "no-tec-agency-sign": warning(
        lambda values: (
            "No TEC is given: the sign of the angle that the agency removed opposes the "
            "sign predicted from the geomagnetic field. "
            + "Leave out {option:swap_cross_pol=True}, which reverses it. " * values["swapped"]
            + "Do not trust `faraday_total`."
        )
    ),
    "no-tec-agency-gaps": warning(
        _no_tec("the agency's table of the angle that it removed has no value there.")
    ),
    "no-tec-equator": warning(
        _no_tec(
            "the ray is within {threshold_deg:g}° of perpendicular to the geomagnetic field, as "
            "happens near the magnetic equator. The ionosphere hardly rotates it, and the angle is "
            "mostly calibration residue."
        )
    ),
    "no-tec-sign": warning(
        _no_tec(
            "the measured sign opposes the sign predicted from the geomagnetic field, so TEC would "
            "be negative. If the product labels HV and VH the other way round, use "
            "{option:swap_cross_pol=True}; otherwise suspect the calibration or the multiple of "
            "90°."
        )
    ),
    "no-tec-error": warning(
        _no_tec(
            "its error is too large (at least {least_std_tecu:.1f} TECU slant, from the fit, the "
            "calibration floor and the shell height)."
        )
    ),
}

_PHASE_LEFT = "; about {left_rad:.2g} rad is left. The scene's mean phase was not removed."
_CORRECTION = {
    "rotation-removed": decision(
        lambda values: (
            "The rotation, {mean_deg:.3g}° on average, was removed"
            + " at the layer" * values["at_layer"]
            + ("." if values["total_deg"] is None else ", which makes {total_deg:.3g}° in all.")
        )
    ),
    "calibration-applied": decision(
        "The channels were calibrated: the radar's imbalance and crosstalk were removed, as far as "
        "the retrieval found any."
    ),
    "phase-removed": decision(
        "A phase screen of {removed_rad:.2g} rad RMS was removed at the layer" + _PHASE_LEFT
    ),
    "phase-within-its-error": decision("No phase screen stands out from its errors" + _PHASE_LEFT),
    "delay-removed": decision("A range delay of {mean_m:.3g} m on average was removed."),
    "removed-before": warning("The {effect} had been removed before, and was not removed again."),
    "not-removed-without-tec": warning(
        "The {effect} was not removed, as most of the scene has no TEC."
    ),
}

MESSAGES = _MODELS | _AGENCY | _TEC | _CORRECTION
