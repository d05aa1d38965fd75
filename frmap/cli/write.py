"""The commands that write a scene: `correct`, `convert` and `simulate`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from frmap.cli.flags import (
    WHOLE,
    InputFlags,
    NewScene,
    Numbers,
    ProductArgument,
    SceneFlags,
    SizeFlag,
    Verbose,
)
from frmap.cli.printing import say, showing_log, shown
from frmap.cli.session import ClusterFlags
from frmap.cli.typed_values import numbers
from frmap.errors import SettingsError

if TYPE_CHECKING:
    import xarray as xr


def correct(
    scene: str | None = None,
    /,
    *,
    output: NewScene,
    result: Annotated[str | None, Parameter(name="--from")] = None,
    angle: float | None = None,
    calibrate: bool = False,
    phase: bool = False,
    delay: bool = False,
    terrain_height: float | None = None,
    verbose: Verbose = False,
    opening: InputFlags = InputFlags(),
    writing: SceneFlags = SceneFlags(),
    cluster: ClusterFlags = ClusterFlags(),
) -> None:
    """Write a scene with its Faraday rotation, and if asked its phase screen and delay, removed.

    Parameters
    ----------
    scene
        The product, opened with the same flags as for its retrieval.
    result
        The folder that `frmap run` wrote.
    angle
        In place of --from: one angle for the whole scene, one-way, degrees.
    calibrate
        Also remove the distortion that the retrieval found.
    phase
        Also remove the phase screen at the layer, as far as the retrieval supports it.
    delay
        Also remove the range delay.
    terrain_height
        Mean height of the ground in m, which the new scene keeps. With --from it must be the
        retrieval's, which the correction uses in any case.
    """
    from frmap.result_reader import ResultReader
    from frmap.results.folder import open_result
    from frmap.workflows import correct as correction

    if (result is None) == (angle is None):
        raise SettingsError("one rotation to remove is needed", "Give either --from or --angle.")
    rotation: Any = angle if result is None else open_result(result)
    if result is not None and terrain_height is not None:
        _check_same_terrain(terrain_height, ResultReader(rotation).metadata.ground_height_m)
    wanted = {"calibrate": calibrate, "phase": phase, "delay": delay}
    with showing_log(verbose):
        corrected = correction.correct(opening.open(scene, terrain_height), rotation, **wanted)
    del rotation  # The maps of a long scene are large, and the correction has what it needs.
    _save(corrected, output, writing, cluster, result, opening.metadata)
    say(corrected.attrs["correction"])


def _check_same_terrain(given_m: float, retrieved_m: float) -> None:
    if given_m != retrieved_m:
        raise SettingsError(
            f"--terrain-height is {given_m:g} m, but the retrieval was made for {retrieved_m:g} m",
            "Leave it out, or run the retrieval again with it.",
        )


def convert(
    scene: ProductArgument = None,
    /,
    *,
    output: NewScene,
    opening: InputFlags = InputFlags(),
    writing: SceneFlags = SceneFlags(),
    cluster: ClusterFlags = ClusterFlags(),
) -> None:
    """Write a product as a Zarr scene, chunked for speed, with its metadata."""
    _save(opening.open(scene), output, writing, cluster, opening.metadata)


def simulate(
    *,
    output: NewScene,
    shape: SizeFlag = (2000, 1000),
    rotation: Numbers = None,
    vtec: Numbers = None,
    snr_db: float = 20.0,
    imbalance_db: Numbers = "0",
    imbalance_deg: Numbers = "0",
    crosstalk_db: float | None = None,
    crosstalk_deg: float = 0.0,
    oversampling: Numbers = "1",
    dispersive: bool = False,
    frequency: float | None = None,
    lat: float | None = None,
    lon: float | None = None,
    time: str | None = None,
    base: str | None = None,
    seed: Annotated[int, WHOLE] = 0,
    layer_height: float | None = None,
    doppler_centroid_hz: float | None = None,
    azimuth_bandwidth_hz: float | None = None,
    irregularities: float | None = None,
    writing: SceneFlags = SceneFlags(),
    cluster: ClusterFlags = ClusterFlags(),
) -> None:
    """Write a simulated scene with a known rotation, by default on the paper's ALOS-2 pass.

    Parameters
    ----------
    shape
        Lines and samples.
    rotation
        Degrees: one number, NEAR,FAR across the swath, or four corners line by line. By default 10.
    vtec
        In place of --rotation: vertical TEC in TECU, in the same forms.
    snr_db
        Signal-to-noise ratio; inf for no noise.
    imbalance_db
        Amplitude of the channel imbalance: one number, or F1,F2.
    imbalance_deg
        Phase of the channel imbalance in degrees: one number, or F1,F2.
    crosstalk_db
        Amplitude of the four crosstalk terms. By default there is none.
    crosstalk_deg
        Phase of the crosstalk terms, in degrees.
    oversampling
        Sampling rate over bandwidth: one number, or AZ,RG.
    dispersive
        Let the angle go as 1/f² across the range band.
    frequency
        The radar's frequency, in Hz.
    lat
        Latitude of the scene centre, in degrees.
    lon
        Longitude of the scene centre, in degrees.
    time
        Time of the scene centre, in ISO 8601. It is UTC unless it has an offset.
    base
        A real product to symmetrise and use as the ground, with its own shape and geometry.
    seed
        The seed of the random numbers.
    layer_height
        Let the ionosphere act on the aperture, as a thin layer at this height in km.
    doppler_centroid_hz
        With --layer-height: the Doppler centroid in Hz. By default 0.
    azimuth_bandwidth_hz
        With --layer-height: the Doppler bandwidth in Hz. By default at most 0.8 of the line rate.
    irregularities
        With one number as --vtec: add a power-law screen of this RMS, in TECU.
    """
    from frmap.formats.opening import open_scene
    from frmap.geometry.acquisition import PAPER_ALOS2
    from frmap.simulation import scenes
    from frmap.simulation.screens import PowerLawScreen

    given: dict[str, Any] = {"latitude": lat, "longitude": lon, "time": time}
    place = {name: value for name, value in given.items() if value is not None}
    if base is not None and place:
        raise SettingsError("a base scene keeps its own place and time", "Leave those flags out.")
    ground = None if base is None else open_scene(base)
    tec: Any = _field("--vtec", vtec)
    if irregularities is not None:
        if tec is None or tec != [tec[0][:1]]:
            raise SettingsError("--irregularities needs a mean TEC", "Give one number as --vtec.")
        tec = PowerLawScreen(tec[0][0], irregularities, seed=seed)
    scene = scenes.simulate(
        shape,
        _field("--rotation", rotation),
        vtec=tec,
        snr_db=snr_db,
        imbalance_db=_pair("--imbalance-db", imbalance_db),
        imbalance_deg=_pair("--imbalance-deg", imbalance_deg),
        crosstalk_db=crosstalk_db,
        crosstalk_deg=crosstalk_deg,
        oversampling=_pair("--oversampling", oversampling),
        dispersive=dispersive,
        acquisition=replace(PAPER_ALOS2, **place),
        frequency=frequency,
        base=ground,
        seed=seed,
        layer_height=layer_height,
        doppler_centroid_hz=doppler_centroid_hz,
        azimuth_bandwidth_hz=azimuth_bandwidth_hz,
    )
    _save(scene, output, writing, cluster, None if ground is None else ground.attrs["source"])


def _field(flag: str, text: str | None) -> list[list[float]] | None:
    if text is None:
        return None
    values = numbers(flag, text, (1, 2, 4))
    return [values[:2], values[2:]] if len(values) == 4 else [values]


def _pair(flag: str, text: str | None) -> tuple[float, float]:
    values = numbers(flag, text or "", (1, 2))
    return values[0], values[-1]


def _save(
    scene: "xr.Dataset",
    output: str,
    writing: SceneFlags,
    cluster: ClusterFlags,
    *other_inputs: Path | str | None,
) -> None:
    from frmap.formats.saving import SceneOutput
    from frmap.storage.locations import location_of

    planned = SceneOutput.checked(scene, location_of(output), other_inputs, **vars(writing))
    with cluster.session("Writing", scene, planned.target, writing.overwrite):
        planned.write()
    say(f"Written to {shown(output)}")
