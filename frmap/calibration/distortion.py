"""A radar's errors: the matrices R and T of M = R F S F T + N, and the shape of its noise N."""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frmap.polarimetry.terms import FROM_CHANNELS, UU, UV, VV, Sums

Matrix = NDArray[np.complex128]

# Where each group of a fit's real parameters lies. A pair is one complex number.
#: ln(f1 / f2), which shows wherever cos 2Ω is not small.
RATIO = (0, 1)
#: ln(f1 f2), which shows wherever sin 2Ω is not small.
PRODUCT = (2, 3)
#: Crosstalk that is the same on both paths.
LEAK = (4, 5)
#: Crosstalk that is opposite on the two paths.
UNEQUAL_LEAK = (6, 7)
#: Crosstalk that acts as an imaginary rotation, in radians. Its real twin cannot be seen.
TWIST = (8,)
#: The logarithms of the noise ratios cross-pol / like-pol, hh / vv and hv / vh.
NOISE = (9, 10, 11)
PARAMETERS = 12

_NOISE_PATTERNS = np.array([[-1, 1, 1, -1], [1, 0, 0, -1], [0, 1, -1, 0]]) / 2
#: Beyond these, a fit describes no working radar.
_MOST_IMBALANCE_DB, _MOST_CROSSTALK_DB = 10.0, -8.0
#: A calibrated product is within a few degrees, and raw PALSAR within 25°.
_LARGE_PHASE_DEG = 30.0


def inverse_matrices(values: NDArray[Any]) -> tuple[Matrix, Matrix]:
    """The inverses of R and of T transposed, up to scale, for parameters along the last axis."""
    ratio, product, leak, unequal = np.moveaxis(
        np.ascontiguousarray(values[..., : TWIST[0]]).view(complex), -1, 0
    )
    twist, one = 1j * values[..., TWIST[0]], np.ones_like(leak)
    common = _matrix(np.exp(product / 2), -leak, -leak, one)
    gains = np.exp(np.multiply.outer(ratio, [0.25, -0.25]))[..., None, :]
    left = _matrix(one, -unequal - twist, twist - unequal, one) @ common * gains
    right = _matrix(one, unequal + twist, unequal - twist, one) @ common / gains
    return left, right


def noise_powers(values: NDArray[Any]) -> NDArray[np.float64]:
    """Of hh, hv, vh and vv, relative to their geometric mean."""
    return np.asarray(np.exp(values[..., NOISE] @ _NOISE_PATTERNS))


@dataclass(frozen=True, eq=False)
class Distortion:
    """`left @ M @ right` is calibrated. Both have determinant 1, so the overall gain is kept."""

    left: Matrix
    right: Matrix
    #: The relative noise powers of hh, hv, vh and vv, before calibration.
    noise: NDArray[np.float64]

    @classmethod
    def from_parameters(cls, values: NDArray[Any]) -> Self:
        """From a fit's parameters, as the nearer to a calibrated radar of the two signs."""
        left, right = (m / cmath.sqrt(np.linalg.det(m)) for m in inverse_matrices(values))
        found = cls(left, right.T, noise_powers(values))
        phases = np.angle(found.imbalances)
        return found.mirrored() if abs(phases).sum() > math.pi else found

    def mirrored(self) -> Self:
        """The radar that gives the same pixels under -Ω: f1 and f2 change sign."""
        flip = np.array([1j, -1j])
        return replace(self, left=flip[:, None] * self.left, right=self.right * flip.conj())

    @property
    def mixing(self) -> Matrix | None:
        """The calibrated [hh, hv, vh, vv] from the measured; None if they are the same."""
        matrix = np.kron(self.left, self.right.T).astype(complex)
        return None if (matrix == np.eye(4)).all() else matrix

    @property
    def imbalances(self) -> tuple[complex, complex]:
        """f1 and f2 of the paper's (14)."""
        return self.left[0, 0] / self.left[1, 1], self.right[0, 0] / self.right[1, 1]

    @property
    def crosstalk(self) -> complex:
        """The largest of the four crosstalk terms of the paper's (14)."""
        leaks = (-m[at] / m[1, 1] for m in (self.left, self.right) for at in ((0, 1), (1, 0)))
        return complex(max(leaks, key=abs))

    @property
    def cross_pol_noise_db(self) -> float:
        """The noise of hv and vh over that of hh and vv."""
        return 10 * math.log10(self.noise[1:3].sum() / self.noise[::3].sum())

    @property
    def believable(self) -> bool:
        gains_db = 20 * np.log10(np.abs(self.imbalances))
        leak = abs(self.crosstalk) < 10 ** (_MOST_CROSSTALK_DB / 20)
        return bool(abs(gains_db).max() < _MOST_IMBALANCE_DB and leak)

    @property
    def hides_sign(self) -> bool:
        """Whether the phase errors are so large that the mirrored radar is about as likely."""
        return bool(abs(np.angle(self.imbalances, deg=True)).max() > _LARGE_PHASE_DEG)

    @np.errstate(invalid="ignore")
    def whiten(self, sums: Sums) -> Sums:
        """Calibrated windows' sums, as they would be if u and v held equal, unrelated noise.

        Each window's noise is its own smaller eigenvalue, so the level may vary over the scene.
        """
        rows = FROM_CHANNELS[:2] @ np.kron(self.left, self.right.T)
        (nu, nuv), (_, nv) = (rows * self.noise @ rows.conj().T).real
        if nu == nv and nuv == 0:
            return sums
        uu, vv, uv = sums[[UU, VV, UV]].astype(float)
        level = noise_level(uu, vv, uv, nu, nv, nuv)
        uu, vv, uv = uu - level * nu, vv - level * nv, uv - level * nuv
        # What sets the angle's error is the noise across the signal's axis, so that is put back.
        across = level * np.nan_to_num((vv * nu + uu * nv - 2 * uv * nuv) / (uu + vv))
        whitened = sums.copy()
        whitened[[UU, VV, UV]] = uu + across, vv + across, uv
        return whitened


def noise_level(uu: Any, vv: Any, uv: Any, nu: Any, nv: Any, nuv: Any) -> Any:
    """The multiple of the noise matrix [[nu, nuv], [nuv, nv]] that leaves (u, v) on one axis."""
    half, determinant = (uu * nv + vv * nu) / 2 - uv * nuv, nu * nv - nuv**2
    root = np.sqrt(np.maximum(half**2 - determinant * (uu * vv - uv**2), 0))
    return np.maximum(half - root, 0) / determinant


def _matrix(*elements: Any) -> Matrix:
    return np.stack(elements, axis=-1).reshape(*np.shape(elements[0]), 2, 2)
