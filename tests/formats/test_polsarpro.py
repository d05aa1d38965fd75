import subprocess
import sys

import numpy as np
import pytest

from frmap.errors import ProductError, SceneError
from frmap.formats.opening import open_scene
from frmap.scene.dataset import source_of
from tests.products import polsarpro
from tests.products.common import gdal_pixels, write_envi, write_with_gdal
from tests.products.sample import CHANNELS, assert_pixels, described, edit, noted, only


@pytest.mark.parametrize("headers", [True, False])
def test_s12_is_vh_and_that_is_said_to_be_assumed(tmp_path, headers):
    scene = open_scene(polsarpro.write(tmp_path, CHANNELS, headers=headers))
    assert_pixels(scene)
    assert described(scene).channel_origin == ("s11.bin", "s21.bin", "s12.bin", "s22.bin")
    assert "s12 was assumed to be VH" in described(scene).assumptions[0].text
    assert noted(scene, "channel-order-assumed") == {"labels": "PolSARpro"}
    block = source_of(scene).read(slice(2, 9), slice(3, 8))[0]
    assert not block.flags.writeable  # Mapped, not copied.


def test_pixels_agree_with_gdal_without_a_config(tmp_path):
    folder = polsarpro.write(tmp_path, CHANNELS)
    (folder / "config.txt").unlink()
    write_envi(folder / "s12.bin", CHANNELS["vh"].astype(">c8"), folder / "s12.bin.hdr")
    theirs = {name: gdal_pixels(folder / f"{s}.bin")[0] for s, name in polsarpro.ELEMENTS.items()}
    assert_pixels(open_scene(folder), theirs)


def test_elements_may_be_geotiffs(tmp_path):
    for element, name in polsarpro.ELEMENTS.items():
        write_with_gdal(tmp_path / f"{element.upper()}.tif", [CHANNELS[name]], compress="deflate")
    assert_pixels(open_scene(tmp_path))


@pytest.mark.parametrize("matrix", ["C4", "T4"])
def test_matrices_become_the_covariance_of_our_channels(tmp_path, matrix, monkeypatch):
    monkeypatch.setattr("frmap.pixels.dask_arrays._CHUNK_PIXELS", 8 * 200)
    scene = open_scene(polsarpro.write(tmp_path, CHANNELS, matrix=matrix))
    m = np.stack(list(CHANNELS.values()), axis=-1)
    assert len(scene.covariance.chunks[0]) > 1
    np.testing.assert_allclose(scene.covariance, m[..., None] * m[..., None, :].conj(), atol=2e-6)


@pytest.mark.parametrize("matrix", ["S2", "C4", "T4"])
def test_symmetrised_folders_are_refused(tmp_path, matrix):
    channels = CHANNELS | {"vh": CHANNELS["hv"].copy()}
    channels["hh"] = np.where(np.arange(21) < 2, np.nan, channels["hh"])
    with pytest.raises(ProductError, match="symmetrised"):
        open_scene(polsarpro.write(tmp_path, channels, matrix=matrix))


@pytest.mark.parametrize("matrix", ["C3", "T3"])
def test_three_by_three_matrices_are_refused(tmp_path, matrix):
    with pytest.raises(ProductError, match=rf"a {matrix} folder.*no Faraday rotation"):
        open_scene(polsarpro.write(tmp_path, CHANNELS, matrix=matrix))


def test_the_real_t3_is_refused(real_data):
    with pytest.raises(ProductError, match=r"T3.*no Faraday rotation"):
        open_scene(real_data / "polsarpro")


def test_a_missing_element_is_named(tmp_path):
    with pytest.raises(SceneError, match="lacks vh, vv"):
        open_scene(polsarpro.write(tmp_path, only("hh", "hv")))
    folder = polsarpro.write(tmp_path, CHANNELS, matrix="T4")
    (folder / "T14_imag.bin").unlink()
    with pytest.raises(ProductError, match=r"T14_imag\.bin is missing"):
        open_scene(folder)


@pytest.mark.parametrize(("headers", "cause"), [(True, "config.txt says"), (False, "belongs")])
def test_a_config_that_does_not_fit_is_refused(tmp_path, headers, cause):
    folder = polsarpro.write(tmp_path, CHANNELS, headers=headers)
    edit(folder / "config.txt", "21", "20")
    with pytest.raises(ProductError, match=cause):
        open_scene(folder)


def test_opening_loads_neither_gdal_nor_hdf5(tmp_path):
    code = (
        "import sys; from frmap.formats import polsarpro, rasters, netcdf, biomass;"
        "from pathlib import Path; polsarpro.read(Path(sys.argv[1]));"
        "sys.exit(bool({'rasterio', 'h5py', 'netCDF4'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code, polsarpro.write(tmp_path, CHANNELS)], check=True)
