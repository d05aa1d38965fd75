"""The terms of a covariance matrix, in any order and in any container."""

from itertools import combinations_with_replacement, permutations

import h5py
import numpy as np
import pytest
import xarray as xr

import frmap
from frmap import open_scene
from frmap.errors import FrmapError
from tests.formats.test_nisar_delivered import METADATA
from tests.formats.test_rasters_on_maps import UTM
from tests.products.common import write_with_gdal
from tests.products.nisar_geocoded import write_gcov
from tests.products.sample import CHANNELS, described, noted
from tests.reference import bickel_bates

VECTORS = np.stack(list(CHANNELS.values()), -1)
MATRICES = VECTORS[..., :, None] * VECTORS[..., None, :].conj()
ORDERS = list(permutations(CHANNELS))[1::11]


def terms(order=tuple(CHANNELS), channels=CHANNELS):
    found = {}
    for first, second in combinations_with_replacement(order, 2):
        product = channels[first] * channels[second].conj()
        found[(first + second).upper()] = product.real if first == second else product
    return found


def elements(letter, size=4):
    hh, hv, vh, vv = CHANNELS.values()
    pauli = np.array([hh + vv, hh - vv, hv + vh, 1j * (hv - vh)]) / np.float32(2**0.5)
    vector = dict(zip("1234", [hh, hv, vh, vv] if letter == "C" else pauli, strict=True))
    return {letter + name: x for name, x in terms("1234"[:size], vector).items()}


def split(named):
    """With each complex term as two real ones."""
    parts = {name: x for name, x in named.items() if x.dtype.kind == "f"}
    whole = {name: x for name, x in named.items() if name not in parts}
    return parts | {f"{n}_{p}": getattr(x, p) for n, x in whole.items() for p in ("real", "imag")}


def as_files(folder, named, prefix="NISAR_L2_QPDH_A_frequencyA_"):
    for name, values in named.items():
        write_with_gdal(folder / f"{prefix}{name}.tif", [values], **UTM)
    return folder


def as_netcdf(folder, named):
    dataset = xr.Dataset({name: (("y", "x"), values) for name, values in named.items()})
    dataset.to_netcdf(folder / "matrix.nc", auto_complex=True)
    return folder


def as_stack(folder, named):
    write_with_gdal(folder / "matrix.tif", np.array(list(named.values())), list(named), **UTM)
    return folder


def assert_matrices(scene):
    np.testing.assert_allclose(scene.covariance.values, MATRICES, atol=1e-5)


@pytest.mark.parametrize("order", ORDERS, ids="-".join)
def test_a_gcov_in_any_order(tmp_path, order):
    path = write_gcov(tmp_path, MATRICES, METADATA)
    with h5py.File(path, "r+") as file:
        grids = file["science/LSAR/GCOV/grids/frequencyA"]
        for name in terms():
            del grids[name]
        grids.update(terms(order))
    assert_matrices(open_scene(path))


@pytest.mark.parametrize("write", [as_files, as_netcdf, as_stack])
@pytest.mark.parametrize("named", [terms(), terms(ORDERS[2]), split(terms(ORDERS[1]))], ids=len)
def test_terms_in_rasters(tmp_path, write, named):
    scene = open_scene(write(tmp_path, named))
    assert_matrices(scene)
    assert described(scene).geocoded == (write is not as_netcdf)
    angle = frmap.estimate(scene, window=37, step=37).estimate.values
    np.testing.assert_allclose(angle, bickel_bates(CHANNELS), atol=1e-3)


def test_other_layers_and_frequencies_beside_the_terms(tmp_path):
    as_files(tmp_path, terms() | {"mask": np.ones((37, 21), "u1")})
    dual = {name: x[:9] for name, x in terms(("hh", "hv")).items()}
    as_files(tmp_path, dual, "NISAR_L2_QPDH_A_frequencyB_")
    for path in (tmp_path, *tmp_path.glob("*frequencyA_HVV?.tif")):
        assert_matrices(open_scene(path))


@pytest.mark.parametrize("letter", list("CT"))
@pytest.mark.parametrize("form", [split, dict])
def test_c4_and_t4_in_netcdf_have_hv_second(tmp_path, letter, form):
    scene = open_scene(as_netcdf(tmp_path, form(elements(letter))))
    assert_matrices(scene)
    assert noted(scene, "channel-order-assumed") == {"labels": "matrix"}


def test_c4_in_one_raster_is_read_as_polsarpro_writes_it(tmp_path):
    scene = open_scene(as_stack(tmp_path, split(elements("C"))), swap_cross_pol=True)
    assert_matrices(scene)
    assert noted(scene, "channel-order-assumed") == {"labels": "PolSARpro"}


FAULTS = {
    "lacks HVVH": {name: x for name, x in terms().items() if name != "HVVH"},
    "lacks HHHV, HHVH": {name: x for name, x in terms().items() if name[:2] == name[2:]},
    "symmetrised: it has one": terms(("hh", "hv", "vv")),
    "symmetrised: s12": terms(channels=CHANNELS | {"vh": CHANNELS["hv"]}),
    "is not quad-pol": terms(("hh", "hv")),
    "neither one complex": {name: abs(x) for name, x in terms().items()},
    "decibels": {n: 10 * np.log10(x) if n[:2] == n[2:] else x for n, x in terms().items()},
}


@pytest.mark.parametrize(
    ("write", "cause"), [(as_files, "lacks HVVH"), *((as_netcdf, cause) for cause in FAULTS)]
)
def test_refusals_name_the_cause(tmp_path, write, cause):
    with pytest.raises(FrmapError, match=cause):
        open_scene(write(tmp_path, FAULTS[cause]))


def test_c3_is_refused(tmp_path):
    with pytest.raises(FrmapError, match="is a C3 matrix: HV and VH are merged"):
        open_scene(as_netcdf(tmp_path, split(elements("C", 3))))
