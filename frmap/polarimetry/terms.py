"""The covariance terms that frmap sums, and their order along the first axis of an array.

They are second moments of

    u = hh + vv,   v = hv - vh,   a = hh - vv,   b = hv + vh

because a rotation by Ω turns (u, v) by 2Ω and leaves a and b alone. Each estimator is short in
this basis, and differences are taken before squaring, so a bright target cancels nothing.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Terms along the first axis; any shape after it.
Sums = NDArray[Any]

#: Valid pixels, |u|², |v|², Re(u v*), |a|², |b|², Im(u v*).
COUNT, UU, VV, UV, AA, BB, UV_IMAG = range(7)
#: The real part of u a*, v a*, ...; each imaginary part follows it.
UA, VA, UB, VB, AB = range(7, 17, 2)

#: A line's own sums are the rotation terms, and then |b|², Re(u b*) and Re(v b*).
LINE_BB, LINE_UB, LINE_VB, LINE_TERMS = 4, 5, 6, 7

#: How many leading terms each use needs.
ROTATION_TERMS, PAULI_TERMS, ALL_TERMS = 4, 6, 17

#: [u, v, a, b] = FROM_CHANNELS @ [hh, hv, vh, vv]
FROM_CHANNELS = np.array([[1, 0, 0, 1], [0, 1, -1, 0], [1, 0, 0, -1], [0, 1, 1, 0]], dtype=float)

_DIAGONAL = (UU, VV, AA, BB)
_OFF_DIAGONAL = {
    (0, 1): (UV, UV_IMAG),
    (0, 2): (UA, UA + 1),
    (1, 2): (VA, VA + 1),
    (0, 3): (UB, UB + 1),
    (1, 3): (VB, VB + 1),
    (2, 3): (AB, AB + 1),
}


def precision(terms: int) -> type[np.floating[Any]]:
    """Full matrices are kept in float64, since changing their basis subtracts large numbers."""
    return np.float64 if terms == ALL_TERMS else np.float32


def to_matrices(sums: Sums) -> NDArray[np.complex128]:
    """Hermitian matrices over [u, v, a, b] on the last two axes."""
    matrices = np.empty((*sums.shape[1:], 4, 4), complex)
    for index, term in enumerate(_DIAGONAL):
        matrices[..., index, index] = sums[term]
    for (row, column), (real, imag) in _OFF_DIAGONAL.items():
        matrices[..., row, column] = sums[real] + 1j * sums[imag]
        matrices[..., column, row] = sums[real] - 1j * sums[imag]
    return matrices


def from_matrices(matrices: NDArray[Any], count: NDArray[Any]) -> Sums:
    """The inverse of `to_matrices`."""
    sums = np.empty((ALL_TERMS, *matrices.shape[:-2]))
    sums[COUNT] = count
    for index, term in enumerate(_DIAGONAL):
        sums[term] = matrices[..., index, index].real
    for (row, column), (real, imag) in _OFF_DIAGONAL.items():
        element = matrices[..., row, column]
        sums[real], sums[imag] = element.real, element.imag
    return sums


def change_basis(matrices: NDArray[Any], basis: NDArray[Any]) -> NDArray[np.complex128]:
    """The covariance of `basis @ x` from that of x, as one large matrix product."""
    flat = matrices.reshape(-1, 16) @ np.kron(basis, basis.conj()).T.astype(complex)
    return np.reshape(flat, (*matrices.shape[:-2], len(basis), len(basis)))
