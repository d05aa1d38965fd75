"""The whole angle, with no ambiguity, from its 1/f² change across the range band."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frmap.errors import SceneError
from frmap.pixels.source import Source
from frmap.polarimetry.mixing import Mixing, line_weights
from frmap.scene.dataset import is_covariance
from frmap.scene.metadata import SPEED_OF_LIGHT, Metadata
from frmap.scene.strips import map_strips
from frmap.wording import option

_BLOCK = (32, 256)
_MIN_SAMPLES = 32
_MIN_BLOCKS = 8
#: At a higher frequency, 90° would need over 150 TECU along the strongest field.
_WRAPS_BELOW_HZ = 1e9
#: So many pixels give the angle to a few degrees at P-band.
_SAMPLE_PIXELS = 2**19


def relative_change(samples: int, metadata: Metadata) -> NDArray[np.float64]:
    """(f0 / f)² - 1 at each bin of a range FFT, where higher bins are higher frequencies."""
    if metadata.frequency_hz is None or metadata.range_spacing_m is None:
        raise SceneError(
            "dispersion needs the radar frequency and the slant-range pixel spacing",
            f"Give them with {option('with_acquisition')}.",
            metadata.source,
        )
    offsets = np.fft.fftfreq(samples, 2 * metadata.range_spacing_m / SPEED_OF_LIGHT)
    change: NDArray[np.float64] = (1 + offsets / metadata.frequency_hz) ** -2 - 1
    change[np.arange(samples) * 2 == samples] = 0  # the Nyquist bin belongs to neither side
    return change


def angle_from_dispersion(
    scene: xr.Dataset,
    metadata: Metadata,
    skip: NDArray[np.bool_],
    mixing: Mixing | None = None,
) -> tuple[float, float]:
    """The scene's mean angle and its standard error in degrees, from two range sub-bands."""
    if metadata.geocoded:
        raise SceneError(
            "dispersion needs the range spectrum, which a geocoded product's rows do not have",
            f"Use the RSLC, or give the expected angle with {option('predicted')}.",
            metadata.source,
        )
    samples, blocks = min(_BLOCK[1], scene.sizes["range"]), np.empty((4, 0))
    if _has_range_spectrum(scene):
        change = relative_change(samples, metadata)
        task = partial(_strip_blocks, change=change, skipped=np.flatnonzero(skip), mixing=mixing)
        strips = map_strips(scene, task, "sub-bands", multiple=_BLOCK[0])
        blocks = strips.combine(_side_by_side, "dispersion").compute()
    if (found := _whole_angle(blocks)) is None:
        raise SceneError(
            f"dispersion needs unbroken single-look lines: {_MIN_BLOCKS} or more valid blocks of "
            f"{_BLOCK[0]} lines and at least {_MIN_SAMPLES} samples",
            f"Use a larger scene, or give the expected angle with {option('predicted')}.",
            metadata.source,
        )
    return found


def dispersion_in_sample(
    scene: xr.Dataset, metadata: Metadata, sample: Source, skip: Any, mixing: Mixing | None
) -> tuple[float, float] | None:
    """The same from some lines of a `sample`, where a multiple of 90° is possible at all.

    A product that does not state its bandwidth may have been resampled, which spoils the lever.
    """
    known = metadata.range_bandwidth_hz and metadata.range_spacing_m and not metadata.geocoded
    if not (known and (metadata.frequency_hz or np.inf) < _WRAPS_BELOW_HZ):
        return None
    if not _has_range_spectrum(scene):
        return None
    (lines, samples), skipped = sample.shape, np.flatnonzero(skip)
    change = relative_change(min(_BLOCK[1], samples), metadata)
    tops = range(0, lines, _BLOCK[0] * -(-lines * samples // _SAMPLE_PIXELS))
    rows = (slice(top, min(top + _BLOCK[0], lines)) for top in tops)
    blocks = (_strip_blocks(sample, each, change, skipped, mixing) for each in rows)
    return _whole_angle(_side_by_side(*blocks))


def _has_range_spectrum(scene: xr.Dataset) -> bool:
    consecutive = bool((np.diff(scene["range"].values) == 1).all())
    return consecutive and scene.sizes["range"] >= _MIN_SAMPLES and not is_covariance(scene)


def _whole_angle(blocks: NDArray[np.float64]) -> tuple[float, float] | None:
    real, imag, lever, weights = blocks[:, np.isfinite(blocks).all(axis=0)]
    if len(weights) < _MIN_BLOCKS:
        return None
    phasors = weights * (real + 1j * imag)
    total = phasors.sum()
    scatter = np.sqrt(np.sum((phasors * total.conjugate()).imag ** 2)) / abs(total) ** 2
    per_radian = 45 / np.pi / np.average(lever, weights=weights)
    angle = float(np.angle(total) * per_radian)
    # Leakage between the sub-bands shortens the lever by a few per cent.
    return angle, float(np.hypot(scatter * per_radian, 0.03 * angle))


def _side_by_side(*parts: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.concatenate(parts, axis=1)


@np.errstate(all="ignore")
def _strip_blocks(
    source: Source, rows: slice, change: Any, skipped: Any, mixing: Mixing | None
) -> NDArray[np.float64]:
    """For each block: the phasor from one sub-band's Y23 to the other's, the lever, a weight."""
    from scipy.fft import fft

    width = source.shape[1] // len(change) * len(change)
    quad = source.read(rows, slice(0, width))
    bands = np.array([change > 0, change < 0], dtype=np.float32).T
    found, parts = [], line_weights(mixing, slice(0, width))[..., :width]
    weights = parts[:, ::2] + 1j * parts[:, 1::2]
    for top in range(0, len(quad[0]), _BLOCK[0]):
        lines = [channel[top : top + _BLOCK[0]] for channel in quad]
        hh, hv, vh, vv = lines if mixing is None else np.einsum("ijx,jyx->iyx", weights, lines)
        u, v = hh + vv, hv - vh
        kept = ~np.isin(np.arange(len(u)) + rows.start + top, skipped)
        valid = np.isfinite(u + v) & kept[:, None]
        plus, minus = (
            fft(np.where(valid, u + sign * v, 0).reshape(len(u), -1, len(change)))
            for sign in (1j, -1j)
        )
        y23 = (plus * minus.conj()).sum(axis=0).astype(complex) @ bands
        spectrum = (abs(plus) ** 2 + abs(minus) ** 2).sum(axis=0).astype(float) / 2
        power = spectrum @ bands
        # Weighted by the measured spectrum, so the processor's taper and bandwidth drop out.
        centres = (spectrum * change) @ bands / power
        phasor = y23[:, 0] * y23[:, 1].conj() / power.prod(axis=1)
        weight = valid.reshape(len(u), -1, len(change)).sum(axis=(0, 2)) / (1.05 - abs(phasor))
        found.append([phasor.real, phasor.imag, centres[:, 0] - centres[:, 1], weight])
    return np.concatenate(found, axis=1)
