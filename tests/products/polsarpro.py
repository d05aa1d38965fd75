"""PolSARpro S2, C4, T4, C3 and T3 folders, with s12 as VH. They hold no metadata."""

from itertools import combinations_with_replacement

import numpy as np

from tests.products.common import write_envi

ELEMENTS = {"s11": "hh", "s12": "vh", "s21": "hv", "s22": "vv"}


def write(folder, channels, metadata=None, *, matrix="S2", headers=True):
    """Returns the folder of elements. Matrices are of one look."""
    product = folder / matrix
    product.mkdir(parents=True)
    for name, pixels in _elements(channels, matrix).items():
        image = product / f"{name}.bin"
        pixels = pixels.astype("<c8" if matrix == "S2" else "<f4")
        if headers:
            write_envi(image, pixels, product / f"{name}.bin.hdr", image.name)
        else:
            image.write_bytes(pixels.tobytes())
    entries = [f"Nrow\n{pixels.shape[0]}", f"Ncol\n{pixels.shape[1]}"]
    entries += ["PolarCase\nmonostatic", "PolarType\nfull\n"]
    (product / "config.txt").write_text("\n---------\n".join(entries))
    return product


def _elements(channels, matrix):
    s = {element: channels[name] for element, name in ELEMENTS.items() if name in channels}
    if matrix == "S2":
        return s
    s11, s12, s21, s22 = (value.astype(complex) for value in s.values())
    pauli = np.array([s11 + s22, s11 - s22, s12 + s21, 1j * (s12 - s21)]) / np.sqrt(2)
    k = {
        "C4": [s11, s12, s21, s22],
        "T4": pauli,
        "C3": [s11, (s12 + s21) / np.sqrt(2), s22],
        "T3": pauli[:3],
    }[matrix]
    elements = {}
    for i, j in combinations_with_replacement(range(len(k)), 2):
        name, value = f"{matrix[0]}{i + 1}{j + 1}", k[i] * k[j].conj()
        if i == j:
            elements[name] = value.real
        else:
            elements |= {f"{name}_real": value.real, f"{name}_imag": value.imag}
    return elements
