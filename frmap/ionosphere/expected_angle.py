"""What is known of a scene's angle apart from its map: roughly how large it is, and its sign."""

from dataclasses import dataclass, field, replace

import numpy as np

from frmap.arrays import Plane
from frmap.ionosphere.convention import ConventionPrior, convention_prior
from frmap.ionosphere.shell import Shell
from frmap.ionosphere.tec import LEAST_ALIGNMENT, two_way_radians_per_tecu
from frmap.mapping.ambiguity import Hint
from frmap.scene.metadata import SPEED_OF_LIGHT


@dataclass(frozen=True)
class ExpectedAngle:
    #: The mean angle that settles the multiple of 90° of what the pixels hold.
    hint: Hint | None
    #: For the paper's rule: the sign of B·k at each window, or else of the user's prediction.
    signs: Plane | float = 0.0
    #: The scene's sign of B·k, or 0 unless the field lies far enough along the ray to vouch for it.
    field_sign: float = 0.0
    #: The two-way phase that goes with one degree of rotation, or 0 where that is unknown.
    radians_per_degree: float = 0.0
    convention: ConventionPrior = field(default_factory=ConventionPrior)


def expected_angle(shell: Shell, from_dispersion: Hint | None) -> ExpectedAngle:
    hint, pierce = _hint(shell, from_dispersion), shell.pierce
    if shell.metadata.holds_only_a_residual:
        return ExpectedAngle(hint, convention=convention_prior(shell))
    if pierce is None:
        return ExpectedAngle(hint, float(np.sign(shell.settings.predicted or 0.0)))
    signs = np.sign(pierce.deg_per_tecu)
    if abs(pierce.grid.mean(pierce.crossing.alignment)) < LEAST_ALIGNMENT:
        return ExpectedAngle(hint, signs)
    degrees = float(pierce.grid.mean(pierce.crossing.deg_per_tecu))
    radians = two_way_radians_per_tecu(SPEED_OF_LIGHT / pierce.frequency_hz)
    prior = convention_prior(shell)
    return ExpectedAngle(hint, signs, float(np.sign(degrees)), radians / degrees, prior)


def _hint(shell: Shell, from_dispersion: Hint | None) -> Hint | None:
    hint = _hint_of_total(shell, from_dispersion)
    if shell.agency is None or hint is None:
        return hint
    if (removed := shell.agency.mean) is None:
        return None
    if hint.is_of_the_pixels:
        # Turning the whole band by one angle leaves the dispersion that of the total.
        return replace(hint, angle=hint.angle - removed)
    # The agency has settled the multiple, and a model is too vague to overrule it.
    return Hint("agency", 0.0)


def _hint_of_total(shell: Shell, from_dispersion: Hint | None) -> Hint | None:
    if shell.settings.predicted is not None:
        return Hint("given", shell.settings.predicted)
    if shell.settings.ambiguity == "prediction" and (model := shell.prediction):
        return Hint(model.source, model.faraday_deg, model.faraday_std_deg)
    return from_dispersion
