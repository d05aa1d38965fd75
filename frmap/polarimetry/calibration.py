"""Self-calibration: channel imbalance and crosstalk, from the scene itself.

Reciprocity makes one combination of the calibrated channels, v cos 2Ω - u sin 2Ω, pure noise.
Each model has two complex parameters, fitted so that this combination is as small as it can be
in every tile, each tile with its own Ω. Under white noise that is maximum likelihood.
"""

import cmath
import json
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frmap.polarimetry import terms as t
from frmap.polarimetry.terms import Sums
from frmap.settings import CalibrationModel

Matrix = NDArray[np.complex128]

#: The prior's spread of each parameter; 0.3 is several times a poorly calibrated system's.
_PRIOR = 0.3
#: A parameter shrinks to nothing as its squared size falls to this many times its variance.
_SEEN = 12.0


@dataclass(frozen=True)
class Calibration:
    """With the parameters (x, y):

    reciprocal: u' = sqrt(1 + x² + y²) u + x a + y b, and v is unchanged.
    imbalance: u' = sqrt(1 + x²) u + x a, and v' = sqrt(1 + y²) v + y b.
    """

    model: CalibrationModel
    parameters: tuple[complex, complex]
    #: The power of the noise in u or v, for one pixel.
    noise: float = 0.0
    #: The error that the calibration's own uncertainty adds to the angle, degrees.
    angle_std: float = 0.0

    def apply(self, sums: Sums) -> Sums:
        """The rotation terms of the calibrated channels, from all terms of the measured ones."""
        rows = _rows(self.model, np.array(self.parameters))
        # Each calibrated term is linear in the measured ones: find the weights on unit sums.
        pairs = t.change_basis(t.to_matrices(np.eye(t.ALL_TERMS)), rows).real
        weights = np.array([np.eye(t.ALL_TERMS)[t.COUNT], *pairs[:, [0, 1, 0], [0, 1, 1]].T])
        # Calibration colours the noise, which would bias the angle; make it white again.
        excess = self.noise * ((rows @ rows.conj().T).real - np.eye(2))
        weights[[t.UU, t.VV, t.UV], t.COUNT] -= excess[[0, 1, 0], [0, 1, 1]]
        return np.tensordot(weights, sums, 1)

    def inverses(self) -> tuple[Matrix, Matrix]:
        """The inverses of R and T in M = R F S F T, each scaled to determinant 1."""
        x, y = self.parameters
        if self.model == "imbalance":
            like, cross = cmath.asinh(x), cmath.asinh(y)
            gains = np.exp(np.outer([like + cross, like - cross], [0.5, -0.5]))
            return np.diag(gains[0]), np.diag(gains[1])
        # The scene shows only R Rᵀ; R is taken as its symmetric square root.
        gain = cmath.sqrt(1 + x * x + y * y)
        root = np.array([[1 + gain + x, y], [y, 1 + gain - x]]) / cmath.sqrt(2 + 2 * gain)
        return root, root

    def to_json(self) -> str:
        """The parameters, and the same in the paper's terms (14)."""
        left, right = (np.linalg.inv(matrix) for matrix in self.inverses())
        named = {"f1": left[1, 1] / left[0, 0], "f2": right[1, 1] / right[0, 0]}
        named["crosstalk"] = left[0, 1] / left[0, 0]
        described: dict[str, Any] = {"model": self.model, "seen": any(self.parameters)}
        for name, value in named.items():
            described[f"{name}_db"] = float(20 * np.log10(abs(value))) if value else None
            described[f"{name}_deg"] = float(np.angle(value, deg=True)) if value else None
        described["angle_std_deg"] = self.angle_std
        described["parameters"] = [[value.real, value.imag] for value in self.parameters]
        return json.dumps(described)

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        x, y = (complex(*pair) for pair in stored["parameters"])
        return cls(stored["model"], (x, y))


def fit_calibration(tiles: Sums, model: CalibrationModel, looks_per_count: float) -> Calibration:
    """Fit `model` to all terms of each tile, (terms, tiles)."""
    from scipy.optimize import least_squares

    tiles = tiles[:, tiles[t.COUNT] > 0]
    matrices = t.to_matrices(tiles / tiles[t.COUNT])
    looks = tiles[t.COUNT] * looks_per_count
    floor = 1e-9 * np.trace(matrices, axis1=1, axis2=2).real

    def residual_power(values: Any) -> Any:
        return _tile_fits(matrices, model, values)[0] + floor

    def misfit(values: Any) -> float:
        return float(looks @ np.log(residual_power(values)) + values @ values / _PRIOR**2)

    # Least squares on the residual amplitudes first, as the logarithm is not convex far off.
    level = residual_power(np.zeros(4))
    values = least_squares(
        lambda v: np.append(np.sqrt(looks * residual_power(v) / level), v / _PRIOR), np.zeros(4)
    ).x
    values, covariance = _polished(
        misfit, values, np.sqrt(np.median(residual_power(values) / floor * 1e-9))
    )

    variances = np.diag(covariance).reshape(2, 2).sum(axis=1)
    squares = (values**2).reshape(2, 2).sum(axis=1)
    shrink = np.repeat(np.maximum(1 - _SEEN * variances / np.maximum(squares, 1e-300), 0), 2)
    noise = float(np.average(residual_power(values), weights=looks))
    x, y = (values * shrink + 0.0).view(complex).tolist()
    return Calibration(
        model, (x, y), noise, _angle_error(matrices, model, values, covariance, shrink)
    )


def _polished(misfit: Any, values: Any, noise_amplitude: float) -> tuple[Any, Any]:
    """Newton's method to the minimum of a negative log-likelihood, and the covariance there."""
    steps = np.eye(4) * min(1e-3, 0.05 * noise_amplitude)
    size = steps[0, 0]
    for _ in range(30):
        slope = np.array([misfit(values + s) - misfit(values - s) for s in steps]) / (2 * size)
        curvature = np.zeros((4, 4))
        for i, j in zip(*np.triu_indices(4), strict=True):
            wide, narrow = steps[i] + steps[j], steps[i] - steps[j]
            second = misfit(values + wide) + misfit(values - wide)
            second -= misfit(values + narrow) + misfit(values - narrow)
            curvature[i, j] = curvature[j, i] = second / (4 * size**2)
        eigenvalues, axes = np.linalg.eigh(curvature)
        covariance = axes / np.maximum(eigenvalues, 2 / _PRIOR**2) @ axes.T
        move = covariance @ slope
        trials = (values - move * 0.5**halvings for halvings in range(12))
        here = misfit(values)
        better = next((trial for trial in trials if misfit(trial) < here), None)
        if better is None or move @ slope < 1e-3:
            break
        values = better
    return values, covariance


def _angle_error(
    matrices: Matrix, model: CalibrationModel, values: Any, covariance: Any, shrink: Any
) -> float:
    """How far the tiles' angles move, in degrees, as the kept parameters move by their errors."""
    kept = values * shrink
    here = _tile_fits(matrices, model, kept)[1]
    moves = (np.linalg.cholesky(covariance) * shrink[:, None]).T
    turns = [np.angle(_tile_fits(matrices, model, kept + move)[1] * here.conj()) for move in moves]
    return float(np.degrees(np.sqrt(np.sum(np.median(np.square(turns), axis=1)))) / 4)


def _tile_fits(matrices: Matrix, model: CalibrationModel, values: Any) -> tuple[Any, Any]:
    """Each tile's residual power at its best Ω, relative to white noise, and its Y23."""
    rows = _rows(model, np.ascontiguousarray(values).view(complex))
    whitened = np.linalg.solve(np.linalg.cholesky((rows @ rows.conj().T).real), rows)
    plain, white = (t.change_basis(matrices, basis).real for basis in (rows, whitened))
    uu, vv, uv = white[:, 0, 0], white[:, 1, 1], white[:, 0, 1]
    smallest = np.maximum(uu + vv - np.hypot(uu - vv, 2 * uv), 0) / 2
    return smallest, plain[:, 0, 0] - plain[:, 1, 1] + 2j * plain[:, 0, 1]


def _rows(model: CalibrationModel, parameters: Any) -> Matrix:
    """u' and v' as combinations of [u, v, a, b]."""
    x, y = parameters
    if model == "reciprocal":
        return np.array([[np.sqrt(1 + x * x + y * y), 0, x, y], [0, 1, 0, 0]])
    return np.array([[np.sqrt(1 + x * x), 0, x, 0], [0, np.sqrt(1 + y * y), 0, y]])
