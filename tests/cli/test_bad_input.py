"""Each gives one clear message, exit status 2, no traceback and no output."""

import numpy as np
import pytest
import xarray as xr
import zarr

from tests.jobs import DIMS, contents, frmap, names, rotated, stored
from tests.products import rasters


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def arrays():
    return {name: plane.values for name, plane in rotated().items()}


def unequal(path):
    group = zarr.open_group(path, mode="w")
    for name, plane in arrays().items():
        group.create_array(name, data=plane[:-1] if name == "vv" else plane, dimension_names=DIMS)


def truncated(path):
    rasters.write(path, arrays(), driver="ENVI")
    image = max(path.iterdir(), key=lambda file: file.stat().st_size)
    image.write_bytes(image.read_bytes()[:5000])


BAD = {
    "no such file": lambda path: None,
    "lacks vh": lambda path: stored(rotated().drop_vars("vh"), path),
    "not quad-pol": lambda path: stored(rotated()[["hh", "hv"]], path),
    "real-valued": lambda path: stored(abs(rotated()), path),
    "not images of one shape": unequal,
    "truncated": truncated,
    "no valid pixel": lambda path: stored(xr.full_like(rotated(), np.nan), path),
    "symmetrised": lambda path: stored(rotated().assign(vh=rotated()["hv"]), path),
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_products(here, cause):
    BAD[cause](here / "scene")
    before = names(here)
    frmap("run", "scene", "-o", "new/out").refused(cause, here / "scene")
    assert names(here) == before


def test_real_products_that_will_not_do(real_data, rio_branco, here):
    frmap("run", real_data / "nisar" / "SanAnd_129.h5").refused("not quad-pol")
    (here / "cut.h5").write_bytes(rio_branco.read_bytes()[:50_000])
    frmap("convert", "cut.h5", "-o", "out").refused("cut.h5: is truncated")
    assert names(here) == ["cut.h5"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run a.zarr --window 50 --step 20", "does not divide"),
        ("run a.zarr --window big", "--window cannot be 'big'"),
        ("run a.zarr --method best", "--method"),
        ("run a.zarr --colour", "--colour"),
        ("run a.zarr --subset 0:900,:", "not a run of pixels"),
        ("run a.zarr --threads 0", "threads cannot be 0"),
        ("run a.zarr --threads 2 --scheduler-file s.json", "exclude each other"),
        ("run", "no product was given"),
        ("run a.zarr -o a.zarr --overwrite", "is an input"),
        ("run a.zarr -o a.zarr/hh/out", "inside the input"),
        ("run a.zarr -o . --overwrite", "holds the input"),
        ("run a.zarr -o mine --overwrite", "something other"),
        ("run a.zarr -o mine/notes.txt/out", "below the file"),
        ("run a.zarr -o nowhere://bucket/out", "Protocol not known"),
        ("convert a.zarr", "--output"),
        ("convert a.zarr -o mine/notes.txt --format geotiff --overwrite", "something other"),
        ("convert a.zarr -o b.tif --compress", "not written compressed"),
        ("correct a.zarr -o b.zarr", "--from or --angle"),
        ("correct a.zarr -o b.zarr --from mine", "not a finished result"),
        ("batch -o out", "no scene was given"),
        ("batch *.h5 -o out", "matches nothing"),
        ("batch --list none.txt -o out", "none.txt: cannot be read"),
        ("batch a.zarr -o out --in-flight 0", "in_flight cannot be 0"),
        ("batch a.zarr -o out --hh a", "not a batch"),
        ("batch a.zarr -o out --metadata none.toml", "no such file"),
        ("batch a.zarr -o a.zarr/out", "inside the input"),
        ("batch a.zarr -o mine", "results.csv: already exists"),
    ],
)
def test_refusals_come_before_a_cluster_starts(here, words, cause):
    stored(rotated(shape=(20, 20)), here / "a.zarr")
    (here / "mine").mkdir()
    for name in ("notes.txt", "results.csv"):
        (here / "mine" / name).write_text("mine")
    before = contents(here)
    outcome = frmap(*words.split())
    outcome.refused(cause)
    assert "Dashboard" not in outcome.err
    assert (contents(here), names(here)) == (before, ["a.zarr", "mine"])


def test_no_file_of_the_input_is_an_output(here):
    rasters.write(here / "loose", arrays())
    flags = [f"--{name}=loose/scene_{name.upper()}.tif" for name in arrays()]
    frmap("convert", *flags, "-o", "loose/scene_VH.tif", "--overwrite").refused("is an input")
    frmap("convert", *flags, "-o", "s2", "--format", "polsarpro").succeeded()
    before = contents(here)
    for output in ("s2", "s2/s12.bin", "s2/config.txt", "s2/new.zarr"):
        frmap("correct", "s2", "--angle", "1", "-o", output, "--overwrite").refused("input")
    assert contents(here) == before


def test_a_name_is_neither_markup_nor_a_control_code():
    frmap("info", "[red]a[/red]\x1b[2J").refused("[red]a[/red]\N{REPLACEMENT CHARACTER}[2J")
