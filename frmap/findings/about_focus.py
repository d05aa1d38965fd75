"""Findings about where the angle is mapped, on the ground or at the layer, and what that costs."""

from frmap.findings.message import Values, decision, note, warning


def resolution_in_words(values: Values) -> str:
    """A template for the resolution of a map that is focused on the ground."""
    km = "about {resolution_km:.0f}" if values.get("resolution_km") else "typically 12 to 16"
    return (
        f"The along-track resolution is {km} km, the stretch over which a focused pixel averages "
        "the ionosphere."
    )


_CANNOT = "The scene cannot be refocused to the ionospheric layer: {obstacle}. "
_LOST = " Shorter structure is weakened or even reversed, which the map's error leaves out."
_SQUINT = (
    "The change of the angle with squint gives a mean slant TEC of {stec_tecu:.1f} ± "
    "{stec_std_tecu:.1f} TECU"
)
_SIMULATED = ". That method has been tried on simulated scenes only."

MESSAGES = {
    "focus-ground-as-asked": decision(
        "The angle is mapped on the ground, since the settings ask for that or for the paper's "
        "method."
    ),
    "focus-ground-of-necessity": decision("The angle is mapped on the ground, since {obstacle}."),
    "focus-ground-nothing-moves": decision(
        "The angle is mapped on the ground, since no structure moves between the Doppler looks."
    ),
    "focus-ground-structure-stays": decision(
        "The angle is mapped on the ground, since what the Doppler looks show stays in place."
    ),
    "focus-layer-as-asked": decision("The angle is mapped at {shell_km:g} km, as asked."),
    "focus-layer-measured": decision(
        "Structure moves between the Doppler looks and is sharpest at {height_km:.1f} ± "
        "{height_std_km:.1f} km, so the angle is mapped there."
    ),
    "focus-layer-assumed": note(
        "The structure moves between Doppler looks as the ionosphere's does, but does not show its "
        "height. It was mapped at the shell's {shell_km:g} km."
    ),
    "layer-second": note(
        "A second, weaker layer lies at {height_km:.0f} ± {height_std_km:.0f} km. Each was mapped "
        "at its own height, and the map is their sum. Two heights in the F region may also be the "
        "top and bottom of one thick layer."
    ),
    "layer-over-ground": note(
        "Beneath the layer there is structure that stays on the ground, as the radar's errors do. "
        "It was kept out of the map."
    ),
    "tec-above-layer": note(
        "The structure at {layer_km:.0f} km lies below where most electrons usually are. So the "
        "smooth part of TEC was converted at {height_km:.0f} km, and its error allows for any "
        "share of it to lie lower."
    ),
    "layer-thick": warning(
        "The structure is spread in height, as in a thick layer, so not all of it is in focus. "
        "The map's error allows {unexplained_deg:.2g}° for that."
    ),
    "centroid-varies": decision(
        "The product has no table of the Doppler centroid, which the pixels show to change by "
        "{change_hz:.0f} Hz across the swath."
    ),
    "layer-out-of-focus": warning(
        "The structure is sharpest at {height_km:.0f} km, not at the shell's {shell_km:g} km, so "
        "the map is out of focus. Leave {option:focus} at auto."
    ),
    "cannot-refocus": note(lambda values: _CANNOT + resolution_in_words(values)),
    "structure-not-refocused": warning(
        lambda values: "The map shows structure. " + _CANNOT + resolution_in_words(values) + _LOST
    ),
    "structure-blurred-as-asked": note(
        lambda values: (
            "The angle was mapped on the ground, as asked. " + resolution_in_words(values) + _LOST
        )
    ),
    "structure-fixed-to-ground": note(
        "The structure is sharpest on the ground, so it was mapped there. The ionosphere's would "
        "move between Doppler looks unless it runs along the track, so in a real scene suspect the "
        "radar's errors."
    ),
    "centroid-assumed": note(
        "Neither the metadata nor the pixels give a Doppler centroid; 0 Hz was taken."
    ),
    "centroid-measured": note(
        lambda values: (
            "The metadata's Doppler centroid is "
            + ("not that of the pixels" if values["stated"] else "missing")
            + ", so it was measured: {centroid_hz:z.0f} Hz, which is known only modulo the line "
            "rate of {line_rate_hz:.0f} Hz. Another multiple would move the pierce points along "
            "the track."
        )
    ),
    "squint-tec-agrees": decision(_SQUINT + ", which agrees with the angle's {mapped_tecu:.1f}."),
    "squint-tec-alone": note(_SQUINT + _SIMULATED),
    "squint-tec-disagrees": note(
        _SQUINT
        + ", and the angle itself {mapped_tecu:.1f} ± {mapped_std_tecu:.1f}"
        + _SIMULATED
        + " If it is right, the calibration or the multiple of 90° is not."
    ),
}
