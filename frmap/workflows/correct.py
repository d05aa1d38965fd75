"""The scene with its Faraday rotation removed and, if asked, its phase screen and range delay."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from frmap.calibration.record import stored_distortion
from frmap.errors import FrmapWarning, SceneError, SettingsError
from frmap.pixels.interpolation import BilinearField, PixelField
from frmap.polarimetry.rotation import Derotation
from frmap.scene.dataset import DIMS, as_scene, is_covariance, with_metadata
from frmap.scene.metadata import Metadata
from frmap.scene.strips import derive
from frmap.scene.variables import TRUTHS
from frmap.settings import check_range
from frmap.workflows.belonging import check_belongs, check_covers


def correct(
    scene: xr.Dataset,
    angle: float | xr.Dataset | xr.DataArray,
    *,
    calibrate: bool = False,
    phase: bool = False,
    delay: bool = False,
) -> xr.Dataset:
    """Undo the ionosphere's effects, lazily. The result is a scene marked as corrected.

    Its attribute `correction` says in words what was removed, and how much phase error is left.

    Parameters
    ----------
    angle
        The one-way rotation in degrees, a result of `retrieve`, or a DataArray of degrees on
        `azimuth` and `range` pixel positions. A map is interpolated to each pixel. A result that
        was measured at the layer is removed there.
    calibrate
        Also remove the imbalance and crosstalk that the retrieval's self-calibration found.
        Otherwise they are taken out only while the rotation is undone, and then put back.
    phase
        Also remove the phase screen at the layer, as far as the result supports it. That undoes
        azimuth shifts and defocus too. The scene's mean phase stays.
    delay
        Also move the echoes back along range by the group delay.
    """
    scene = as_scene(scene)
    if is_covariance(scene):
        raise SceneError(
            "holds covariance matrices, and only single-look channels can be corrected",
            "Correct the S2 or SLC product that it was made from.",
            scene.attrs.get("source"),
        )
    result = angle if isinstance(angle, xr.Dataset) else None
    before, after = _mixings(result, calibrate)
    if result is not None:
        check_belongs(result, scene)
        angle = result["faraday"]
    elif phase or delay:
        raise SettingsError(
            "an angle alone does not say what the phase and the delay are",
            "Give the result of a retrieval.",
        )
    if result is None and isinstance(angle, xr.DataArray):
        check_covers(angle, scene)
    field = _as_field(angle)
    mean = float(field.values.mean(dtype=float))
    # A simulation's truth describes the scene before correction.
    corrected = scene.drop_vars(TRUTHS, errors="ignore")
    at_layer = result is not None and result.attrs.get("focus") == "layer"
    said = f"The rotation, {mean:.3g}° on average, was removed{' at the layer' * at_layer}."
    if not at_layer:
        nothing = np.empty((0, 4), np.complex64)
        matrices = (nothing if m is None else m.astype(np.complex64) for m in (before, after))
        degrees = PixelField(field, scene[DIMS[0]].values, scene[DIMS[1]].values)
        derotation = Derotation(degrees, *matrices)
        corrected, before, after = derive(corrected, derotation, "correct"), None, None
    corrected = with_metadata(corrected, faraday_corrected=True)
    corrected = corrected.assign_attrs(removed_faraday_deg=mean, correction=said)
    if result is None or not (at_layer or phase or delay):
        return corrected
    return _with_aperture(corrected, result, phase, delay, (before, after))


def _with_aperture(
    scene: xr.Dataset, result: xr.Dataset, phase: bool, delay: bool, mixings: tuple[Any, Any]
) -> xr.Dataset:
    # SciPy's FFT and splines take a while to import, and a plain correction needs neither.
    from frmap.layer.correction import LayerCorrection

    layer = LayerCorrection(scene, result.sortby(list(DIMS)).transpose(*DIMS, ...))
    done, said, refused = Metadata.from_attrs(scene.attrs), [], []
    for name, wanted, already in (
        ("phase screen", phase, done.phase_corrected),
        ("range delay", delay, done.delay_corrected),
    ):
        if wanted and already:
            refused.append(f"The {name} had been removed before, and was not removed again.")
        elif wanted and layer.tec is None:
            refused.append(f"The {name} was not removed, as most of the scene has no TEC.")
    tec = layer.tec if phase or delay else None
    phase, delay = phase and not done.phase_corrected, delay and not done.delay_corrected

    removes_phase = bool(phase and tec and tec.rms)
    if removes_phase or layer.at_layer:
        scene = layer.at_the_layer(scene, removes_phase, *mixings)
    if phase and tec:
        removed, left = (layer.radians_per_tecu * each for each in (tec.rms, tec.left))
        what = f"A phase screen of {removed:.2g} rad RMS was removed at the layer"
        what = what if removes_phase else "No phase screen stands out from its errors"
        said.append(
            f"{what}; about {left:.2g} rad is left. The scene's mean phase was not removed."
        )
        scene = with_metadata(scene, phase_corrected=removes_phase)
        scene = scene.assign_attrs(removed_phase_rms_rad=removed, phase_error_left_rad=left)
    if delay and tec:
        scene, metres = layer.without_delay(scene, tec)
        said.append(f"A range delay of {metres:.3g} m on average was removed.")
        scene = with_metadata(scene, delay_corrected=True).assign_attrs(removed_delay_m=metres)
    for message in refused:
        warnings.warn(message, FrmapWarning, stacklevel=3)
    return scene.assign_attrs(correction=" ".join([scene.attrs["correction"], *said, *refused]))


def _mixings(result: xr.Dataset | None, calibrate: bool) -> tuple[Any, Any]:
    """The matrix that calibrates the channels, and the one that then undoes it; None for none."""
    if result is None or "calibration" not in result.attrs:
        if calibrate:
            raise SettingsError(
                "there is no self-calibration to remove",
                "Give a retrieval that was made with self-calibration on.",
            )
        return None, None
    mixing = stored_distortion(result.attrs["calibration"]).mixing
    return mixing, None if calibrate or mixing is None else np.linalg.inv(mixing)


def _as_field(angle: Any) -> BilinearField:
    if np.ndim(angle) == 0:
        check_range("angle", angle, -36000, 36000)
        return BilinearField.on([[float(angle)]], [0], [0])
    if not isinstance(angle, xr.DataArray) or set(angle.dims) != set(DIMS):
        raise SettingsError(
            "the angle is neither a number nor a map",
            "Give degrees, a retrieval, or a DataArray on azimuth and range.",
        )
    field = BilinearField.on(angle.transpose(*DIMS).values, *(angle[dim].values for dim in DIMS))
    if not np.isfinite(field.values).all():
        raise SettingsError("the angle map has gaps", "Use the fitted map of a retrieval.")
    return field
