"""The file on disk of which a corrected RSLC is a copy."""

from copy import deepcopy
from pathlib import Path

import xarray as xr

from frmap.errors import OutputError
from frmap.pixels.cache_claims import Claim
from frmap.scene.dataset import source_of, with_source
from frmap.storage.downloads import download
from frmap.storage.hdf5.file import Hdf5File
from frmap.storage.input_paths import held_by
from frmap.storage.read_errors import product_errors
from frmap.storage.urls import is_url


def with_local_original(scene: xr.Dataset, claims: list[Claim]) -> tuple[xr.Dataset, Path]:
    """A remote file is fetched once, and the scene that is returned reads from that copy."""
    named = str(scene.attrs.get("source", ""))
    if not is_url(named) and Path(named).exists():
        return scene, Path(named)
    # Only the scene's own reader has the credentials, which its attributes leave out.
    files = held_by(scene, Hdf5File)
    if len(files) != 1:
        if not is_url(named):
            return scene, Path(named)
        raise OutputError(
            "the scene no longer reads from one NISAR file there, so no copy of it can be made",
            "Write it as Zarr, or correct an RSLC without loading it first.",
            named,
        )
    (file,) = files
    if isinstance(place := file.address, Path):
        return scene, place
    with product_errors(place.address, place.options):
        path = download(place, place.files(), claims)
    file.check_unchanged()
    if source := source_of(scene):
        scene = with_source(scene, deepcopy(source, {id(file): Hdf5File(path)}))
    return scene, path
