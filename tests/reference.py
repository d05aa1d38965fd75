"""The paper's equations in plain float64 NumPy, sharing no code with frmap."""

import numpy as np
import xarray as xr

CHANNELS = ("hh", "hv", "vh", "vv")


def speckle(rng, shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def rotated_channels(shape, degrees, *, seed=0, noise=0.05, hh=1.0, vv=0.6):
    """M = F S F + N as a dict of complex64 arrays. `degrees` is a number or an array."""
    rng = np.random.default_rng(seed)
    a, b, c = speckle(rng, (3, *shape))
    s_hh = hh * a
    s_vv = vv * (0.6 * np.exp(0.7j) * a + 0.8 * b)
    s_hv = 0.25 * c + 0.15 * np.exp(0.9j) * (s_hh + s_vv)
    omega = np.radians(np.broadcast_to(degrees, shape))
    rotation = np.array([[np.cos(omega), np.sin(omega)], [-np.sin(omega), np.cos(omega)]])
    scattering = np.array([[s_hh, s_hv], [s_hv, s_vv]])
    measured = np.einsum("ij...,jk...,kl...->il...", rotation, scattering, rotation)
    measured = measured.reshape(4, *shape) + noise * speckle(rng, (4, *shape))
    return dict(zip(CHANNELS, measured.astype(np.complex64), strict=True))


def as_dataset(channels):
    return xr.Dataset({name: (("azimuth", "range"), channels[name]) for name in CHANNELS})


def rotated_scene(shape, degrees, **options):
    return as_dataset(rotated_channels(shape, degrees, **options))


def bickel_bates(channels):
    """The angle in degrees over all valid pixels of a dict or Dataset."""
    hh, hv, vh, vv = (np.asarray(channels[name], dtype=complex) for name in CHANNELS)
    u, v = hh + vv, hv - vh
    return np.degrees(np.angle(np.nansum((u + 1j * v) * np.conj(u - 1j * v)))) / 4


def window_means(values, valid, window):
    """The mean over each pixel's window of the valid pixels, by brute force."""
    lines, samples = valid.shape
    pad = [(size // 2, size - 1 - size // 2) for size in window]
    values = np.pad(np.where(valid, values, 0), [(0, 0)] * (values.ndim - 2) + pad)
    counts = np.pad(valid, pad).astype(float)

    def total(array):
        down = sum(array[..., i : i + lines, :] for i in range(window[0]))
        return sum(down[..., j : j + samples] for j in range(window[1]))

    with np.errstate(invalid="ignore"):
        return total(values) / total(counts)


def paper_covariances(channels, window):
    """C and Y of the paper's appendix at every pixel, indexed from 1 as there."""
    hh, hv, vh, vv = (np.asarray(channels[name], dtype=complex) for name in CHANNELS)
    m = np.array([hh, vh, hv, vv])
    valid = np.isfinite(m).all(axis=0) & (m != 0).any(axis=0)
    m = np.where(valid, m, 0)
    turn = np.array([[1, 1j], [1j, 1]])
    z = np.einsum("ij,jk...,kl->il...", turn, np.array([[m[0], m[2]], [m[1], m[3]]]), turn)
    z = np.array([z[0, 0], z[1, 0], z[0, 1], z[1, 1]])
    means = (window_means(x[:, None] * x[None].conj(), valid, window) for x in (m, z))
    return [{10 * i + j + 11: x[i, j] for i in range(4) for j in range(4)} for x in means]


def paper_estimates(channels, window):
    """Equations (23) to (32), misprints corrected, in degrees and not folded."""
    c, y = paper_covariances(channels, window)
    cross = (c[22] + c[33] - 2 * c[23].real).real
    like = (c[11] + c[44] + 2 * c[14].real).real
    arg = np.angle
    with np.errstate(all="ignore"):
        radians = {
            "bickel-bates": arg(y[23]) / 4,
            "freeman2": np.sign(y[23].imag) * np.arctan(np.sqrt(cross / like)) / 2,
            "chen3": arg(c[14].imag + 0.5j * (c[13] + c[34] - c[12] - c[24]).imag) / 2,
            "chen6": arg((c[12] + c[13] - c[34] - c[24]).imag / 2 - 1j * c[23].imag) / 2,
            "li1": arg(c[11] - c[44] + 1j * (c[13] + c[24] - c[12] - c[34]).real) / 2,
            "li2": -arg((c[12] + c[24] + c[13] + c[34]).real + 1j * (c[22] - c[33])) / 2,
            "wang1": -arg((y[12] + y[34]) * np.conj(y[13] + y[24])) / 4,
            "ji1": np.arctan((y[12] - y[13]).real / (y[12] + y[13]).imag) / 2,
            "ji2": np.arctan((y[34] - y[24]).real / (y[34] + y[24]).imag) / 2,
        }
    return {method: np.degrees(angle) for method, angle in radians.items()}


def wrapped(degrees, period=90):
    return (degrees + period / 2) % period - period / 2
