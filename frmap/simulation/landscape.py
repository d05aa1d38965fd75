"""The simulated ground: patches of four kinds, each with its own covariance and texture."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Cover:
    """Powers in dB; correlations are complex coefficients."""

    share: float
    hh_db: float
    hv_db: float
    vv_db: float
    hh_with_vv: complex
    #: Not zero, as on sloping or built-up ground: chen6 and li2 have no other signal.
    hh_with_hv: complex
    vv_with_hv: complex
    #: The shape of the gamma-distributed texture; lower is rougher.
    texture: float

    def covariance(self) -> NDArray[np.complex128]:
        """Of [hh, hv, vv]."""
        upper = np.array([[0, self.hh_with_hv, self.hh_with_vv], [0, 0, 0], [0, 0, 0]], complex)
        upper[1, 2] = np.conj(self.vv_with_hv)
        amplitudes = 10 ** (np.array([self.hh_db, self.hv_db, self.vv_db]) / 20)
        return np.asarray((np.eye(3) + upper + upper.conj().T) * np.outer(amplitudes, amplitudes))


# Round figures in the range reported for L-band; not fitted to any scene.
COVERS = {
    "forest": Cover(0.45, -7, -12.5, -8.5, 0.33 + 0.12j, 0.10 + 0.10j, 0.06 + 0.06j, 10),
    "field": Cover(0.33, -13, -22, -11.5, 0.65 + 0.20j, 0.12 + 0.10j, 0.10 + 0.08j, 20),
    "town": Cover(0.10, -1, -12, -4, -0.20 + 0.25j, 0.35 + 0.20j, 0.05 + 0.05j, 2),
    "water": Cover(0.12, -27, -38, -24, 0.85 + 0.08j, 0.05 + 0.05j, 0.05 + 0.05j, 50),
}
_PATCHES = 150
_TEXTURE_GRAIN = 4


class Landscape:
    """Which cover lies where; about 150 patches with wavy borders, whatever the scene's size."""

    def __init__(self, shape: tuple[int, int], seed: int) -> None:
        rng = np.random.default_rng([seed, 0])
        self.shape = shape
        self.patch = max(8.0, float(np.sqrt(shape[0] * shape[1] / _PATCHES)))
        table = [int(size / self.patch) + 2 for size in shape]
        # Dealt out in their shares, so that even a small scene has every kind.
        edges = np.cumsum([cover.share for cover in COVERS.values()])
        places = (rng.permutation(table[0] * table[1]) + 0.5) / (table[0] * table[1])
        self.table = np.searchsorted(edges, places).reshape(table).astype(np.uint8)
        self.phases = rng.uniform(0, 2 * np.pi, (2, 2))

    def covers(self, rows: NDArray[Any], columns: NDArray[Any]) -> NDArray[np.uint8]:
        y, x = (np.asarray(axis / self.patch, np.float32) for axis in (rows, columns))
        down = y[:, None] + self._wobble(x, 0)
        across = x + self._wobble(y, 1)[:, None]
        return self.table[down.astype(np.int32), across.astype(np.int32)]

    def mean_span(self) -> float:
        """The scene's mean of |hh|² + 2 |hv|² + |vv|², the signal of the paper's (33)."""
        spans = np.array(
            [cover.covariance().diagonal().real @ [1, 2, 1] for cover in COVERS.values()]
        )
        return float(spans[self.covers(*(np.linspace(0, n - 1, 200) for n in self.shape))].mean())

    def scatter(self, rows: slice, rng: np.random.Generator) -> NDArray[np.complex64]:
        """hh, hv and vv of whole lines."""
        covers = self.covers(np.arange(rows.start, rows.stop), np.arange(self.shape[1]))
        white = speckle(rng, (3, *covers.shape))
        roughness = np.array([cover.texture for cover in COVERS.values()])
        shapes = roughness[covers[::_TEXTURE_GRAIN, ::_TEXTURE_GRAIN]]
        texture = np.sqrt(rng.gamma(shapes, 1 / shapes)).astype(np.float32)
        texture = texture.repeat(_TEXTURE_GRAIN, 0).repeat(_TEXTURE_GRAIN, 1)
        white *= texture[: covers.shape[0], : covers.shape[1]]
        factors = np.linalg.cholesky([cover.covariance() for cover in COVERS.values()])
        factors = factors.astype(np.complex64)
        return np.array(
            [sum(factors[:, i, j].take(covers) * white[j] for j in range(i + 1)) for i in range(3)]
        )

    def _wobble(self, along: NDArray[np.float32], axis: int) -> NDArray[np.float32]:
        """Between 0 and 1."""
        slow, quick = self.phases[axis].astype(np.float32)
        waves = 0.3 * np.sin(1.7 * along + slow) + 0.1 * np.sin(5.3 * along + quick)
        return np.asarray(0.5 + waves)


def speckle(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.complex64]:
    """Circular Gaussian values of unit power."""
    parts = rng.standard_normal((*shape, 2), dtype=np.float32)
    parts *= np.float32(np.sqrt(0.5))
    return parts.view(np.complex64)[..., 0]
