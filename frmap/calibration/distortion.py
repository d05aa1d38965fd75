"""A radar's errors: the matrices R and T of M = R F S F T + N, and the shape of its noise N."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frmap.arrays import Floats
from frmap.polarimetry.terms import FROM_CHANNELS

Matrix = NDArray[np.complex128]

# Where each group of a radar's real parameters lies. A pair is one complex number.
#: ln(f1 / f2), which shows wherever cos 2Ω is not small.
RATIO = [0, 1]
#: ln(f1 f2), which shows wherever sin 2Ω is not small.
PRODUCT = [2, 3]
#: Crosstalk that is the same on both paths.
LEAK = [4, 5]
#: Crosstalk that is opposite on the two paths.
OPPOSITE_LEAK = [6, 7]
#: Crosstalk that acts as an imaginary rotation, in radians. Its real twin cannot be seen.
TWIST = [8]
PARAMETERS = 9

#: How the logarithms of the noise ratios cross-pol / like-pol, hh / vv and hv / vh act on channels.
NOISE_PATTERNS = np.array([[-1, 1, 1, -1], [1, 0, 0, -1], [0, 1, -1, 0]]) / 2

#: Beyond these, a fit describes no working radar.
_MOST_IMBALANCE_DB, _MOST_CROSSTALK_DB = 10.0, -8.0
#: A calibrated product is within a few degrees, and raw PALSAR within 25°.
LARGE_PHASE_DEG = 30.0


@dataclass(frozen=True, eq=False)
class Distortion:
    """`left @ M @ right` is calibrated. Both have determinant 1, so the overall gain is kept.

    Axes before the last two hold several radars.
    """

    left: Matrix
    right: Matrix

    @classmethod
    def from_parameters(cls, values: Floats) -> Self:
        pairs = np.ascontiguousarray(values[..., : TWIST[0]]).view(complex)
        ratio, product, leak, opposite = np.moveaxis(pairs, -1, 0)
        twist, one = 1j * values[..., TWIST[0]], np.ones_like(leak)
        like = np.exp(product / 2)
        size = np.sqrt((like - leak**2) * (1 - opposite**2 + twist**2))[..., None, None]
        common = _matrix(like, -leak, -leak, one) / size
        gains = np.exp(np.multiply.outer(ratio, [0.25, -0.25]))[..., None, :]
        left = _product(_matrix(one, -opposite - twist, twist - opposite, one), common) * gains
        right = _product(_matrix(one, opposite + twist, opposite - twist, one), common) / gains
        return cls(left, right.mT)

    def mirrored(self) -> Self:
        """The radar that gives the same pixels under -Ω: f1 and f2 change sign."""
        flip = np.array([1j, -1j])
        return replace(self, left=flip[:, None] * self.left, right=self.right * flip.conj())

    @property
    def matrix(self) -> Matrix:
        """The calibrated [hh, hv, vh, vv] from the measured."""
        outer = self.left[..., :, None, :, None] * self.right.mT[..., None, :, None, :]
        return outer.reshape(*outer.shape[:-4], 4, 4)

    @property
    def rows(self) -> Matrix:
        """The calibrated [u, v, a, b] from the measured channels."""
        return np.asarray(FROM_CHANNELS @ self.matrix)

    @property
    def is_perfect(self) -> bool:
        return bool((self.matrix == np.eye(4)).all())

    @property
    def believable(self) -> Any:
        both = abs(np.stack([self.left, self.right]))
        decibels = 20 * np.log10(both / both[..., 1:, 1:] + 1e-30)
        leak = np.maximum(decibels[..., 0, 1], decibels[..., 1, 0])
        sound = (abs(decibels[..., 0, 0]) < _MOST_IMBALANCE_DB) & (leak < _MOST_CROSSTALK_DB)
        return sound.all(axis=0)

    # These describe a single radar.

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
    def rotation_by_leak(self) -> float:
        """The most radians that the same δ on both paths of the paper's (14) feigns, over δ."""
        f1, f2 = self.imbalances
        return abs(1 / f1 - 1 / f2) / 4

    @property
    def hides_sign(self) -> bool:
        """Whether the phase errors are so large that the mirrored radar is about as likely."""
        return bool(abs(np.angle(self.imbalances, deg=True)).max() > LARGE_PHASE_DEG)


def noise_powers(ratios: Floats) -> Floats:
    """Of hh, hv, vh and vv, relative to their geometric mean, from the logarithms of the ratios."""
    return np.asarray(np.exp(ratios @ NOISE_PATTERNS))


def _matrix(*elements: Any) -> Matrix:
    return np.stack(elements, axis=-1).reshape(*np.shape(elements[0]), 2, 2)


def _product(first: Matrix, second: Matrix) -> Matrix:
    # For many tiny matrices this is several times as fast as matmul.
    return first[..., :1] * second[..., :1, :] + first[..., 1:] * second[..., 1:, :]
