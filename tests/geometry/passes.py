"""Passes and results that the ionosphere tests share."""

from dataclasses import replace

import numpy as np
import xarray as xr

from frmap.findings import Findings
from frmap.geometry.acquisition import PAPER_ALOS2, acquisition_metadata
from frmap.ionosphere.pierce_points import trace_to_shell
from frmap.ionosphere.shell import Shell
from frmap.ionosphere.tec import cf_attributes, tec_from_angle
from frmap.mapping.angle_error import AngleError
from frmap.scene.dataset import CHANNELS, DIMS
from frmap.scene.metadata import Metadata
from frmap.settings import IonosphereSettings

#: The paper's scene, coarsely.
AZIMUTH, RANGE = np.linspace(0, 23209, 41), np.linspace(0, 7383, 31)
SETTINGS = IonosphereSettings()


def paper_pass(azimuth=AZIMUTH, range=RANGE, **changes):
    return acquisition_metadata(replace(PAPER_ALOS2, **changes), azimuth, range)


def sounded(metadata, angle, std=0.01, azimuth=AZIMUTH, range=RANGE, settings=SETTINGS):
    """What `tec_from_angle` makes of a map of angles, and its warnings."""
    angle, std = (np.full((len(azimuth), len(range)), each, np.float32) for each in (angle, std))
    shell = Shell(metadata, settings, None, trace_to_shell(metadata, azimuth, range, settings))
    findings = Findings()
    tec = tec_from_angle(angle, AngleError(std), np.zeros(angle.shape, bool), shell, findings)
    maps = {name: (DIMS, each, cf_attributes(name)) for name, each in tec.variables().items()}
    maps["faraday"], maps["faraday_std"] = ((DIMS, x, {"units": "degree"}) for x in (angle, std))
    return xr.Dataset(maps, {"azimuth": azimuth, "range": range}), findings.texts("warning")


def blank_scene(shape=(23210, 7384), metadata=None):
    """Takes no memory."""
    pixels = np.broadcast_to(np.complex64(1), shape)
    return xr.Dataset(
        dict.fromkeys(CHANNELS, (DIMS, pixels)),
        coords={dim: np.arange(size) for dim, size in zip(DIMS, shape, strict=True)},
        attrs=(metadata or Metadata()).to_attrs(),
    )
