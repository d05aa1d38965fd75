"""The sums of cells and of lines, through a radar that varies, against plain NumPy."""

import numpy as np
import pytest

from frmap.pixels.covariance import CovariancePlanes
from frmap.pixels.source import Tiling
from frmap.polarimetry.cells import cell_sums
from frmap.polarimetry.mixing import Mixing
from frmap.polarimetry.terms import ALL_TERMS, to_matrices
from frmap.scene.dataset import make_covariance_scene, make_scene, source_of, subset, swap_cross_pol
from frmap.scene.metadata import Metadata
from frmap.scene.strips import HeldPixels
from tests.reference import speckle

SHAPE = (61, 83)
PIXELS = speckle(np.random.default_rng(0), (4, *SHAPE)).astype(np.complex64)
PIXELS[2, 5, 7] = np.nan


KINDS = ["channels", "matrices", "strided matrices", "complex planes", "real planes"]


class Plane:
    tiling, shape = Tiling(17, 30, indivisible=True), SHAPE

    def __init__(self, values):
        self.values = values.copy()

    def read(self, rows, columns):
        return self.values[rows, columns]


def scene_of(kind):
    if "matrices" in kind:
        order = "F" if "strided" in kind else "C"
        matrices = np.einsum("iyx,jyx->yxij", PIXELS, PIXELS.conj(), order=order)
        return make_covariance_scene(matrices, Metadata())
    if "planes" in kind:
        basis = np.linalg.qr(speckle(np.random.default_rng(2), (4, 4)))[0]
        x = np.tensordot(basis.conj().T, PIXELS, 1).astype(np.complex64)
        upper = [x[i] * x[j].conj() for i, j in zip(*np.triu_indices(4, 1), strict=True)]
        if "real" in kind:
            upper = [part.astype(">f4") for plane in upper for part in (plane.real, plane.imag)]
        planes = list(map(Plane, [*abs(x) ** 2, *upper]))
        return make_covariance_scene(CovariancePlanes(planes, basis), Metadata())
    source = HeldPixels(PIXELS)
    source.tiling = Tiling(17, 30, indivisible=True)
    return make_scene(source, Metadata())


def matrix(pixels):
    hh, hv, vh, vv = pixels[:, np.isfinite(pixels).all(axis=0)].astype(complex)
    terms = np.array([hh + vv, hv - vh, hh - vv, hv + vh])
    return terms @ terms.conj().T


BINS = np.arange(SHAPE[1]) // 13
MIXING = Mixing(speckle(np.random.default_rng(1), (BINS[-1] + 1, 4, 4)), BINS)
MIXED = np.einsum("xij,jyx->iyx", MIXING.matrices[BINS], PIXELS)


@pytest.mark.parametrize("kind", KINDS)
def test_each_column_is_mixed_by_its_own_matrix_and_skipped_lines_are_left_out(kind):
    skip = np.arange(SHAPE[0]) % 4 == 0
    sums = cell_sums(scene_of(kind), (40, 50), ALL_TERMS, skip, MIXING).sums.compute()
    kept = np.where(skip[:, None], np.nan, MIXED)
    expected = [[matrix(kept[:, y : y + 40, x : x + 50]) for x in (0, 50)] for y in (0, 40)]
    np.testing.assert_allclose(to_matrices(sums), expected, atol=0.05)


@pytest.mark.parametrize("terms", [4, ALL_TERMS])
def test_each_line_has_its_own_sums(terms):
    by_line = cell_sums(scene_of("channels"), (8, 8), terms, mixing=MIXING).lines.compute()
    matrices = np.array([matrix(line).real for line in MIXED.swapaxes(0, 1)])
    expected = matrices[:, [0, 1, 0, 3, 0, 1], [0, 1, 1, 3, 3, 3]]
    np.testing.assert_allclose(by_line[1:].T, expected, atol=0.01)
    np.testing.assert_array_equal(by_line[0], np.isfinite(PIXELS).all(axis=0).sum(axis=1))


def test_planes_stay_a_source_when_cut_and_swapped():
    scene = swap_cross_pol(subset(scene_of("complex planes"), slice(9, 40), slice(20, 70)))
    pixels = PIXELS[[0, 2, 1, 3], 9:40, 20:70]
    assert source_of(scene) is not None
    expected = np.einsum("iyx,jyx->yxij", pixels, pixels.conj())
    np.testing.assert_allclose(scene.covariance, expected, atol=1e-5)
    sums = cell_sums(scene, SHAPE, ALL_TERMS).sums.compute()
    np.testing.assert_allclose(to_matrices(sums)[0, 0], matrix(pixels), atol=0.01)
