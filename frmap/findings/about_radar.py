"""Findings about reading the pixels, and about the radar that made them."""

from frmap.findings.message import decision, note, warning

_OTHER_MODELS = "Try the other models, by leaving {option:self_calibrate} at auto."
_UNBELIEVABLE = (
    " fits this scene only with an unbelievable distortion, so no self-calibration was applied and "
    "the angle may be wrong. "
)

MESSAGES = {
    "looks-counted": decision("One independent look is {pixels_per_look:.3g} pixels."),
    "scene-read-again": decision("The pixels are read again, {purpose}."),
    "interference-none": decision("Too few lines look hit by interference to leave any out."),
    "interference-lines": warning(
        "{lines} lines ({share:.1%}) look hit by interference or saturation and were left out."
    ),
    "radar-left-alone": decision("The radar is taken as perfect, since self-calibration is off."),
    "radar-fitted": decision("{summary}"),
    "radar-unbelievable": warning(
        "A radar model" + _UNBELIEVABLE + "Check that all four channels are sound."
    ),
    "radar-model-unbelievable": warning("The {model} model" + _UNBELIEVABLE + _OTHER_MODELS),
    "radar-model-outdone": warning(
        "Another self-calibration model fits this scene better than the {model} one, and moves the "
        "angle by {spread_deg:.2g}°. That was added to its error. " + _OTHER_MODELS
    ),
    "radar-crosstalk": warning(
        "The radar has crosstalk besides its imbalance, and part of that acts as a rotation, which "
        "one scene cannot show. The angle's error allows {angle_std_deg:.2g}° for it; at -20 dB it "
        "could reach {worst_case_deg:.2g}°."
    ),
    "radar-models-differ": warning(
        "Several calibration models of imbalance, crosstalk and noise fit this scene, and their "
        "angles differ by {spread_deg:.2g}°. The angle's error allows for that."
    ),
    "radar-crosstalk-unseen": note(
        "One scene cannot fully tell crosstalk from the imbalance that calibration removed. "
        "Nothing points to more crosstalk, but at -20 dB it could move the angle by up to "
        "{worst_case_deg:.2g}°."
    ),
}
