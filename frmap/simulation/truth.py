"""The true angle and TEC of a simulated scene, from what the user gave and the pass's geometry."""

from typing import Any

import numpy as np

from frmap.errors import SettingsError
from frmap.geometry.ellipsoid import length, to_cartesian
from frmap.ionosphere.pierce_points import PierceGrid, trace_to_shell
from frmap.pixels.interpolation import BilinearField
from frmap.scene.metadata import Metadata
from frmap.settings import IonosphereSettings
from frmap.simulation.fields import FieldLike, ProductField, as_function
from frmap.simulation.radar import AngleField
from frmap.simulation.screens import PowerLawScreen, ScreenField

_GEOMETRY_NODES = 65
#: Where the cosine between B and the ray is smaller, an angle says nothing of the TEC.
_LEAST_ALIGNMENT = 0.02


def truths(
    rotation: FieldLike | None,
    vtec: FieldLike | PowerLawScreen | None,
    metadata: Metadata,
    positions: Any,
    layer_height: float | None = None,
) -> tuple[dict[str, AngleField], AngleField | None]:
    """`faraday_true` and any `vtec_true`; and, for a layer, the slant TEC."""
    shape = (len(positions[0]), len(positions[1]))
    if rotation is not None and vtec is not None:
        raise SettingsError("both a rotation and a TEC field were given", "Give one of them.")
    if vtec is None:
        angle = as_function("rotation", 10 if rotation is None else rotation, shape)
        if layer_height is None:
            return {"faraday_true": angle}, None
    nodes = [np.unique(np.linspace(0, size - 1, _GEOMETRY_NODES).astype(int)) for size in shape]
    shell = IonosphereSettings(shell_height=layer_height or IonosphereSettings.shell_height)
    traced = trace_to_shell(metadata, positions[0][nodes[0]], positions[1][nodes[1]], shell)
    if vtec is None:
        if abs(traced.crossing.alignment).min() < _LEAST_ALIGNMENT:
            raise SettingsError(
                "on the magnetic equator, a rotation does not say how many electrons the layer has",
                "Give vtec in its place.",
            )
        per_degree = BilinearField.on(
            1 / traced.grid.fill(traced.crossing.deg_per_tecu, float), *nodes
        )
        return {"faraday_true": angle}, ProductField(per_degree, angle)

    if isinstance(vtec, PowerLawScreen):
        tec: AngleField = ScreenField(vtec, shape, _spacing_km(traced, shape, shell.shell_height))
    else:
        tec = as_function("vtec", vtec, shape)
    per_vertical_tecu = BilinearField.on(traced.deg_per_tecu / traced.cos_zenith, *nodes)
    slant = BilinearField.on(1 / traced.grid.fill(traced.crossing.cos_zenith, float), *nodes)
    fields: dict[str, AngleField] = {
        "faraday_true": ProductField(per_vertical_tecu, tec),
        "vtec_true": tec,
    }
    return fields, None if layer_height is None else ProductField(slant, tec)


def _spacing_km(
    traced: PierceGrid, shape: tuple[int, int], height_km: float
) -> tuple[float, float]:
    """Of the pierce points, on average, from line to line and from sample to sample."""
    points = to_cartesian(traced.crossing.latitude, traced.crossing.longitude, 1e3 * height_km)
    row, column = traced.grid.centre
    down, across = (
        max(float(length(np.diff(path, axis=0)).sum()) / max(size - 1, 1), 1.0) / 1e3
        for path, size in zip((points[:, column], points[row]), shape, strict=True)
    )
    return down, across
