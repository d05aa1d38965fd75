"""Findings about what frmap was given: products, lists of reflectors and typed values."""

from frmap.findings.message import note, warning

MESSAGES = {
    # Earlier releases stored sentences without codes.
    "uncoded-note": note("{text}"),
    "uncoded-warning": warning("{text}"),
    "rotation-injected": note(
        "The rotation was injected into this scene; it is not the ionosphere's."
    ),
    "looks-unknown": note(
        "Each covariance pixel was taken as one look, so estimate_std may be high."
    ),
}
