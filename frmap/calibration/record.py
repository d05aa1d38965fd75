"""What self-calibration found, in words and as a result stores it."""

import cmath
import json
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frmap.arrays import Floats
from frmap.calibration.distortion import Distortion, Matrix
from frmap.findings import Findings
from frmap.mapping.polynomial import detrended
from frmap.polarimetry.mixing import Mixing

#: A doubt smaller than this is left to the error bar.
_WORTH_A_WARNING_DEG = 0.05
#: Fainter crosstalk, and a smaller change across the swath, are not worth a word.
_FAINTEST_DB = -50.0
#: The most that a radar is taken to leak unnoticed, which is -20 dB.
_WORST_LEAK = 0.1
_SIGNS: dict[str, str] = {
    "labels": "",
    "field": ", and took the sign of the angle that agrees with the geomagnetic field (B·k), as "
    "the channel labels cannot vouch for it after so large a phase error",
    "given": ", and took the sign of the angle that agrees with the predicted one, as the channel "
    "labels cannot vouch for it after so large a phase error",
    "unknown": ", and took the sign of the angle that needs the smaller phase errors",
}


@dataclass(frozen=True)
class Calibration:
    #: none, imbalance, reciprocal or general.
    model: str
    #: The radar that most of the swath has, and that of each bin of `bin_width` columns.
    typical: Distortion
    by_bin: Distortion
    #: (bins, 4): the relative noise powers of the channels, before calibration.
    noise: Floats
    bin_width: int
    #: Each bin's crosstalk that acts as an imaginary rotation in degrees, and its usual error.
    twists: Floats
    twist_std: float = 0.0
    #: What calibration adds to the angle's error in degrees, and the part that is crosstalk's.
    angle_std: float = 0.0
    crosstalk_std: float = 0.0
    #: The best fit was not a believable radar, so nothing was removed.
    refused: bool = False
    #: If the user named a model that does not fit: how far it moves the angle, in degrees.
    outdone_by: float | None = None
    #: What settled the sign of the angle: labels, field, given or unknown.
    sign: str = "labels"

    @classmethod
    def uniform(cls, values: Floats, bins: int, bin_width: int) -> Self:
        """The radar with these parameters in every bin, and equal noise."""
        typical, by_bin = map(Distortion.from_parameters, (values, np.tile(values, (bins, 1))))
        return cls("none", typical, by_bin, np.ones((bins, 4)), bin_width, np.zeros(bins))

    @property
    def seen(self) -> bool:
        return not self.by_bin.is_perfect

    def mixing(self, samples: int) -> Mixing | None:
        """What calibrates the columns of the scene; None if it changes nothing."""
        if not self.seen:
            return None
        return Mixing.without_repeats(self.by_bin.matrix, np.arange(samples) // self.bin_width)

    def mean_over(self, by_bin: NDArray[Any], ends: NDArray[Any]) -> NDArray[Any]:
        """Along the first axis: over the columns from each of `ends[0]` to that of `ends[1]`."""
        if (by_bin == by_bin[0]).all():
            return by_bin[np.zeros(ends.shape[1], int)]
        totals = np.insert(by_bin.repeat(self.bin_width, axis=0).cumsum(axis=0), 0, 0, axis=0)
        return np.asarray(((totals[ends[1] + 1] - totals[ends[0]]).T / (np.ptp(ends, 0) + 1)).T)

    def noise_shape(self, ends: NDArray[Any]) -> Floats:
        """The noise's calibrated |u|², |v|² and Re(u v*), over each of those runs of columns."""
        rows = self.by_bin.rows[:, :2]
        matrices = (rows * self.noise[:, None] @ rows.conj().mT).real
        return self.mean_over(matrices[:, [0, 1, 0], [0, 1, 1]], ends).T

    def stripes_twin(self, ends: NDArray[Any]) -> float:
        """The RMS in degrees of the twists over those runs of columns, beyond a quadratic.

        It is 0 for a radar that is the same everywhere. For any other it includes a twist that
        is too faint for the sample to show.
        """
        if (self.by_bin.left == self.by_bin.left[0]).all():
            return 0.0
        twists = self.mean_over(self.twists, ends)[None]
        bins = np.mean(np.ptp(ends, axis=0) + 1) / self.bin_width
        rest = detrended(twists, np.ones(twists.shape, bool))
        return float(np.sqrt(np.mean(rest**2) + self.twist_std**2 / max(bins, 1)))

    def with_sign(self, factor: int, source: str) -> Self:
        """The solution under which the angle is `factor`, 1 or -1, times what it was."""
        if factor > 0:
            return replace(self, sign=source)
        typical, by_bin = self.typical.mirrored(), self.by_bin.mirrored()
        return replace(self, typical=typical, by_bin=by_bin, sign=source)

    @property
    def change_db(self) -> float | None:
        """How far the radar departs from the typical one across the swath, at most."""
        change = abs(self.by_bin.matrix @ np.linalg.inv(self.typical.matrix) - np.eye(4)).max()
        return _decibels(change) if change > 10 ** (_FAINTEST_DB / 20) else None

    @property
    def cross_pol_noise_db(self) -> float:
        """The noise of hv and vh over that of hh and vv."""
        return float(10 * np.log10(self.noise[:, 1:3].sum() / self.noise[:, ::3].sum()))

    def summary(self) -> str:
        """One sentence."""
        removed = []
        if not self.typical.is_perfect:
            f1, f2 = map(_in_words, self.typical.imbalances)
            removed.append(f"a channel imbalance of {f1} on transmit and {f2} on receive")
        if (leak := self.typical.crosstalk) and _decibels(leak) > _FAINTEST_DB:
            removed.append(f"crosstalk of {_decibels(leak):.0f} dB")
        if self.change_db is not None or (self.seen and not removed):
            removed.append("errors that change across the swath")
        if np.ptp(self.noise):
            excess = self.cross_pol_noise_db
            removed.append(f"unequal noise (cross-pol {excess:+z.1f} dB against like-pol)")
        if removed:
            return f"Self-calibration removed {', and '.join(removed)}{_SIGNS[self.sign]}."
        if self.refused:
            return "Self-calibration found no believable radar that fits, and changed nothing."
        return "The scene shows no imbalance, crosstalk or unequal noise, so nothing was changed."

    def report(self, automatic: bool, findings: Findings) -> None:
        """`automatic` is False where the user named the model."""
        std, least = {"angle_std_deg": self.angle_std}, {"threshold_deg": _WORTH_A_WARNING_DEG}
        findings.add("radar-fitted", summary=self.summary(), change_db=self.change_db, **std)
        if self.refused:
            code = "radar-unbelievable" if automatic else "radar-model-unbelievable"
            findings.add(code, model=self.model, **std)
        elif self.outdone_by is not None:
            findings.add("radar-model-outdone", model=self.model, spread_deg=self.outdone_by, **std)
        elif self.crosstalk_std > _WORTH_A_WARNING_DEG:
            findings.add("radar-crosstalk", crosstalk_std_deg=self.crosstalk_std, **least)
        elif self.angle_std > _WORTH_A_WARNING_DEG:
            findings.add("radar-uncertain", **std, **least)
        if (
            worst := np.degrees(_WORST_LEAK * self.typical.rotation_by_leak)
        ) > _WORTH_A_WARNING_DEG:
            findings.add("radar-crosstalk-unseen", worst_case_deg=worst, **least)

    def to_json(self) -> str:
        typical = self.typical
        described: dict[str, Any] = {"model": self.model, "seen": self.seen}
        values = (*typical.imbalances, typical.crosstalk)
        for name, value in zip(("f1", "f2", "crosstalk"), values, strict=True):
            described[f"{name}_db"] = _decibels(value) if value else None
            described[f"{name}_deg"] = float(np.angle(value, deg=True)) if value else None
        described |= {
            "cross_pol_noise_db": self.cross_pol_noise_db,
            "refused": self.refused,
            "sign": self.sign,
            "angle_std_deg": self.angle_std,
            "finding": self.summary(),
            "parameters": _pairs(self._two_parameters()),
            "matrices": _pairs([typical.left, typical.right]),
        }
        return json.dumps(described)

    def profile_json(self, positions: NDArray[Any]) -> str | None:
        """The radar of each run of the columns at `positions`; None if it is the same in all."""
        matrices = np.stack([self.by_bin.left, self.by_bin.right], axis=1)
        changes = 1 + np.flatnonzero((matrices[1:] != matrices[:-1]).any(axis=(1, 2, 3)))
        if not len(changes):
            return None
        firsts, order = changes * self.bin_width, 1 if positions[0] < positions[-1] else -1
        borders = (positions[firsts - 1] + positions[firsts]) / 2
        runs = matrices[[0, *changes]].round(7)
        return json.dumps({"borders": borders[::order].tolist(), "matrices": _pairs(runs[::order])})

    def _two_parameters(self) -> tuple[complex, complex]:
        """(x, y) of `_stored_matrices`. They describe all of a mild imbalance or reciprocal fit."""
        if self.model == "reciprocal":
            square = self.typical.right @ self.typical.left
            return (square[0, 0] - square[1, 1]) / 2, square[0, 1]
        first, second = map(cmath.log, self.typical.imbalances)
        return cmath.sinh((first + second) / 2), cmath.sinh((first - second) / 2)


def stored_mixing(
    stored: dict[str, Any], profile: dict[str, Any] | None, positions: NDArray[Any]
) -> Mixing | None:
    """For the columns at `positions`, from a result's `calibration` and `calibration_profile`."""
    if profile:
        left, right = np.array(profile["matrices"], float).view(complex)[..., 0].swapaxes(0, 1)
        return Mixing(
            Distortion(left, right).matrix, np.searchsorted(profile["borders"], positions)
        )
    radar = Distortion(*_stored_matrices(stored))
    return None if radar.is_perfect else Mixing(radar.matrix[None], np.zeros(len(positions), int))


def _stored_matrices(stored: dict[str, Any]) -> tuple[Matrix, Matrix]:
    if "matrices" in stored:
        left, right = np.array(stored["matrices"], float).view(complex)[..., 0]
        return left, right
    # The first release kept only two parameters.
    x, y = (complex(*pair) for pair in stored["parameters"])
    if stored["model"] == "imbalance":
        like, cross = cmath.asinh(x), cmath.asinh(y)
        gains = np.exp(np.outer([like + cross, like - cross], [0.5, -0.5]))
        return np.diag(gains[0]), np.diag(gains[1])
    gain = cmath.sqrt(1 + x * x + y * y)
    root = np.array([[1 + gain + x, y], [y, 1 + gain - x]]) / cmath.sqrt(2 + 2 * gain)
    return root, root


def _pairs(values: Any) -> Any:
    return np.stack([np.real(values), np.imag(values)], axis=-1).tolist()


def _decibels(amplitude: complex) -> float:
    return float(20 * np.log10(abs(amplitude)))


def _in_words(gain: complex) -> str:
    return f"{_decibels(gain):z.2f} dB at {np.angle(gain, deg=True):z.1f}°"
