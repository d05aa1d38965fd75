"""Self-calibration: channel imbalance and crosstalk, from the scene itself.

Reciprocity makes one combination of the calibrated channels, v cos 2Ω - u sin 2Ω, pure noise.
Each model has two complex parameters, fitted so that this combination is as small as it can be
in every tile, each tile with its own Ω. Under white noise that is maximum likelihood.
"""

import cmath
import json
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frmap.polarimetry import terms as t
from frmap.polarimetry.terms import Sums
from frmap.settings import CalibrationModel

Matrix = NDArray[np.complex128]

#: The prior's spread of each parameter; 0.3 is several times a poorly calibrated system's.
_PRIOR = 0.3
#: Beyond this a parameter means 8 dB of imbalance or -8 dB of crosstalk: the model is wrong.
_PLAUSIBLE = 1.0
#: Which of Re x, Im x, Re y and Im y each candidate fits; the rest stay at zero.
_CANDIDATES = ([0, 1, 2, 3], [0, 1], [2, 3])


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
    #: The best fit was not a believable radar, so the parameters were left at zero.
    refused: bool = False
    #: The other model explains the scene decisively better.
    outdone: bool = False

    def apply(self, sums: Sums) -> Sums:
        """The rotation terms of the calibrated channels, from all terms of the measured ones."""
        rows = _rows(self.model, np.array(self.parameters))
        # Each calibrated term is linear in the measured ones: find the weights on unit sums.
        pairs = t.change_basis(t.to_matrices(np.eye(t.ALL_TERMS)), rows).real
        weights = np.array([np.eye(t.ALL_TERMS)[t.COUNT], *pairs[:, [0, 1, 0], [0, 1, 1]].T])
        # Calibration colours the noise, which would bias the angle; make it white again.
        excess = self.noise * ((rows @ rows.conj().T).real - np.eye(2))
        weights[[t.UU, t.VV, t.UV], t.COUNT] -= excess[[0, 1, 0], [0, 1, 1]]
        calibrated = np.tensordot(weights, sums, 1)
        # The level that sets the angle's error is that across the window's own axis.
        turn = np.arctan2(2 * calibrated[t.UV], calibrated[t.UU] - calibrated[t.VV])
        along = (excess[0, 0] - excess[1, 1]) / 2 * np.cos(turn) + excess[0, 1] * np.sin(turn)
        calibrated[[t.UU, t.VV]] += (np.trace(excess) / 2 - along) * calibrated[t.COUNT]
        return calibrated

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
        described["refused"] = self.refused
        described["angle_std_deg"] = self.angle_std
        described["parameters"] = [[value.real, value.imag] for value in self.parameters]
        return json.dumps(described)

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        x, y = (complex(*pair) for pair in stored["parameters"])
        return cls(stored["model"], (x, y))


def fit_calibration(tiles: Sums, model: CalibrationModel, looks_per_count: float) -> Calibration:
    """Fit `model` to all terms of each tile, (terms, tiles). What cannot be seen stays zero."""
    tiles = tiles[:, tiles[t.COUNT] > 0]
    scene = _Likelihood(
        t.to_matrices(tiles / tiles[t.COUNT]), tiles[t.COUNT] * looks_per_count, model
    )
    # Where a parameter has no effect (near Ω = 0, or 45°), it can still turn each tile's own Ω
    # to fit the noise. That gains about sqrt(5 tiles), so a parameter must gain well over it.
    price = 12 + 4 * math.sqrt(len(scene.looks))
    fits = [(np.zeros(4), np.zeros((4, 0))), *map(scene.fit, _CANDIDATES)]
    values, errors = min(fits, key=lambda fit: scene.misfit(fit[0]) + price * fit[1].shape[1] / 2)
    rival = replace(scene, model="imbalance" if model == "reciprocal" else "reciprocal")
    outdone = scene.misfit(values) - rival.misfit(rival.fit(_CANDIDATES[0])[0]) > 4 * price
    x, y = values.view(complex).tolist()
    if max(abs(x), abs(y)) > _PLAUSIBLE:
        return Calibration(model, (0j, 0j), refused=True)
    noise = float(np.average(scene.residual_power(values), weights=scene.looks))
    return Calibration(model, (x, y), noise, scene.angle_error(values, errors), outdone=outdone)


@dataclass(frozen=True)
class _Likelihood:
    """Of the four real `values` (Re x, Im x, Re y, Im y), given each tile's mean matrix."""

    matrices: Matrix
    looks: Any
    model: CalibrationModel

    @cached_property
    def power(self) -> Any:
        return np.trace(self.matrices, axis1=1, axis2=2).real

    def residual_power(self, values: Any) -> Any:
        return _tile_fits(self.matrices, self.model, values)[0] + 1e-9 * self.power

    def misfit(self, values: Any) -> float:
        """The negative logarithm of the posterior."""
        return float(self.looks @ np.log(self.residual_power(values)) + values @ values / _PRIOR**2)

    def fit(self, free: list[int]) -> tuple[Any, Any]:
        """The best values with only `free` moving, and their independent errors as columns."""
        from scipy.optimize import least_squares

        place, level = np.eye(4)[:, free], self.residual_power(np.zeros(4))

        def amplitudes(part: Any) -> Any:
            relative = self.residual_power(place @ part) / level
            return np.append(np.sqrt(self.looks * relative), part / _PRIOR)

        # Least squares on the residual amplitudes first, as the logarithm is not convex far off.
        start = least_squares(amplitudes, np.zeros(len(free)), ftol=1e-6, max_nfev=30).x
        noise = np.sqrt(np.median(self.residual_power(place @ start) / self.power))
        best, covariance = _polished(lambda part: self.misfit(place @ part), start, noise)
        return place @ best, place @ np.linalg.cholesky(covariance)

    def angle_error(self, values: Any, errors: Any) -> float:
        """How far the tiles' angles move, in degrees, as the values move by their errors."""
        here = _tile_fits(self.matrices, self.model, values)[1]
        moved = (_tile_fits(self.matrices, self.model, values + error)[1] for error in errors.T)
        variance = sum(np.median(np.angle(there * here.conj()) ** 2) for there in moved)
        return math.degrees(math.sqrt(variance)) / 4


def _polished(misfit: Any, values: Any, noise_amplitude: float) -> tuple[Any, Any]:
    """Newton's method to the minimum of a negative log-likelihood, and the covariance there."""
    size = min(1e-3, 0.05 * noise_amplitude)
    steps = np.eye(len(values)) * size
    for _ in range(30):
        slope = np.array([misfit(values + s) - misfit(values - s) for s in steps]) / (2 * size)
        curvature = np.zeros_like(steps)
        for i, j in zip(*np.triu_indices(len(values)), strict=True):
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
