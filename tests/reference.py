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
