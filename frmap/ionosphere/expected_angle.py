"""What is known of a scene's angle apart from its map: roughly how large it is, and its sign."""

from dataclasses import dataclass, field, replace

import numpy as np

from frmap.arrays import Plane
from frmap.ionosphere.convention import ConventionPrior, convention_prior
from frmap.ionosphere.shell import Shell
from frmap.ionosphere.tec import LEAST_ALIGNMENT, two_way_radians_per_tecu
from frmap.mapping.multiple import Hint
from frmap.mapping.witnesses import ModelPrior
from frmap.scene.metadata import SPEED_OF_LIGHT


@dataclass(frozen=True)
class ExpectedAngle:
    #: The mean angle that settles the multiple of 90° of what the pixels hold.
    hint: Hint | None
    #: What a model expects, where no such angle is known.
    model: ModelPrior | None
    #: For the paper's rule: the sign of B·k at each window, or else of the user's prediction.
    signs: Plane | float = 0.0
    #: The scene's sign of B·k, or 0 unless the field lies far enough along the ray to vouch for it.
    field_sign: float = 0.0
    #: The two-way phase that goes with one degree of rotation, or 0 where that is unknown.
    radians_per_degree: float = 0.0
    #: The mean rotation of one slant TECU, or 0 where that is unknown or the angle is a residual.
    deg_per_tecu: float = 0.0
    convention: ConventionPrior = field(default_factory=ConventionPrior)


def expected_angle(shell: Shell, from_dispersion: Hint | None) -> ExpectedAngle:
    expected, pierce = ExpectedAngle(*_hint_or_model(shell, from_dispersion)), shell.pierce
    if shell.metadata.holds_only_a_residual:
        return replace(expected, convention=convention_prior(shell))
    if pierce is None:
        return replace(expected, signs=float(np.sign(shell.settings.predicted or 0.0)))
    expected = replace(expected, signs=np.sign(pierce.deg_per_tecu))
    if abs(pierce.grid.mean(pierce.crossing.alignment)) < LEAST_ALIGNMENT:
        return expected
    degrees = float(pierce.grid.mean(pierce.crossing.deg_per_tecu))
    radians = two_way_radians_per_tecu(SPEED_OF_LIGHT / pierce.frequency_hz)
    return replace(
        expected,
        field_sign=float(np.sign(degrees)),
        radians_per_degree=radians / degrees,
        deg_per_tecu=degrees,
        convention=convention_prior(shell),
    )


def _hint_or_model(
    shell: Shell, from_dispersion: Hint | None
) -> tuple[Hint | None, ModelPrior | None]:
    given, model = shell.settings.predicted, None
    hint = from_dispersion if given is None else Hint("given", given)
    if not hint and shell.settings.ambiguity == "prediction" and (at := shell.prediction):
        model = ModelPrior(at.source, at.faraday_deg, at.faraday_std_deg, at.deg_per_tecu)
    if shell.agency is None:
        return hint, model
    if (removed := shell.agency.mean) is None or not (hint or model):
        return None, None
    if hint:
        # Turning the whole band by one angle leaves the dispersion that of the total.
        return replace(hint, angle=hint.angle - removed), None
    # The agency has settled the multiple, and a model is too vague to overrule it.
    return Hint("agency", 0.0), None
