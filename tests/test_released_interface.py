"""A user's program against release 0.1.0 (1a8da04). Add to it, but never change or remove.

It uses only public names and the command's entry point. The signatures and flags of every release
are checked here, and tests/released holds their names and the programs for later releases.
"""

import csv
import inspect
import json
import logging
import re
import shlex
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import LocalCluster
from matplotlib.figure import Figure

import frmap
from frmap.cli import main
from tests.released import names_0_1_0, names_0fbca4f
from tests.released.names_0_1_0 import (
    ATTRIBUTES,
    COLUMNS,
    ESTIMATES,
    METHODS,
    SUMMARY,
    SUMMARY_PARTS,
    TARGETS,
    VARIABLES,
)

pytestmark = pytest.mark.filterwarnings("ignore::frmap.FrmapWarning")

RELEASES = {"0.1.0": names_0_1_0, "0fbca4f": names_0fbca4f}

TIME = "2014-11-02T17:00:00"
PASS = {"frequency_hz": 1.27e9, "time": TIME, "latitude": 20.1, "longitude": 105.8}
PASS |= {"incidence": 34.0, "altitude": 630.0, "range_spacing": 9.0, "azimuth_spacing": 3.0}
VIEW = f"--lat 20.1 --lon 105.8 --time {TIME} --frequency 1.27e9 --incidence 34 --altitude 630"
VIEW += " --heading -11 --look right"


def assert_has(found, names):
    assert set(names.split()) - set(found) == set()


def mean(values):
    return float(values.mean())


def read_json(path):
    return json.loads(Path(path).read_text())


@pytest.fixture(scope="module")
def scene():
    return frmap.simulate((96, 64), vtec=25, snr_db=30).compute()


@pytest.fixture(scope="module")
def result(scene):
    return frmap.retrieve(scene, 16, "residual", pauli=True, self_calibrate="reciprocal")


@pytest.fixture
def command(scene, tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds scene.zarr and pass.toml; returns its output."""

    def command(line, status=0):
        assert main(shlex.split(line)) == status, capsys.readouterr().err
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    frmap.save_scene(scene, "scene.zarr")
    Path("pass.toml").write_text("".join(f"{key} = {value!r}\n" for key, value in PASS.items()))
    return command


@pytest.mark.parametrize(
    ("release", "name"), [(key, name) for key, its in RELEASES.items() for name in its.SIGNATURES]
)
def test_parameters_keep_their_names_places_and_defaults(release, name):
    parameters = " ".join(RELEASES[release].SIGNATURES[name].split())
    released = inspect.signature(eval(f"lambda {parameters}: None"))
    today = inspect.signature(eval(f"frmap.{name}")).parameters
    assert name.partition(".")[0] in frmap.__all__
    for place, old in enumerate(released.parameters.values()):
        new = today[old.name]
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert (new.kind, list(today).index(old.name)) == (old.kind, place)
        if old.default is not old.empty:
            assert new.default is not new.empty
            assert old.default in (..., new.default)
    for new in today.values():
        is_optional = new.default is not new.empty or new.kind is new.VAR_KEYWORD
        assert is_optional or new.name in released.parameters


def test_errors_and_warnings(scene):
    assert issubclass(frmap.FrmapWarning, UserWarning)
    assert re.match(r"\d+\.\d+", frmap.__version__)
    error = frmap.FrmapError("broken", "Mend it.", "a.h5")
    assert (error.cause, error.remedy, error.path) == ("broken", "Mend it.", "a.h5")
    with pytest.raises(frmap.FrmapError):
        frmap.retrieve(scene, no_such_option=1)


def test_estimates(scene):
    by_place = frmap.estimate(scene, "chen3", 16, 8, fold=False, oversampling=1)
    assert_has(by_place, ESTIMATES)
    assert mean(by_place.estimate) == pytest.approx(mean(scene.faraday_true), abs=0.5)
    assert tuple(frmap.compare(scene, 16, 16, oversampling=1).estimator.values) == METHODS
    for basis in ("linear", "circular"):
        assert frmap.covariance(scene, basis, (16, 8), 8).dims[2:] == ("row", "column")


def test_a_result(scene, result):
    assert_has(scene, "hh hv vh vv faraday_true vtec_true")
    assert_has(result, VARIABLES)
    assert_has(result.attrs, ATTRIBUTES)
    for name in VARIABLES.split():
        assert result[name].dims == ("azimuth", "range")
        assert_has(result[name].attrs, "units long_name")
    assert mean(result.vtec) == pytest.approx(25, abs=1.5)


@pytest.mark.parametrize(
    "options",
    [
        {"outliers": "paper", "sigmas": 2.5, "surface": "quadratic", "geometry": "paper"},
        {"surface": "smooth", "step": 4, "shell_height": 300, "f107": 150, "calibration_floor": 0},
        {"self_calibrate": None, "predicted": 4, "screen_interference": False, "oversampling": 1},
        {"self_calibrate": "imbalance", "ambiguity": "prediction"},
        {"method": "chen3", "ambiguity": "none"},
    ],
)
def test_settings(scene, options):
    settings = frmap.Settings(window=16, **options)
    assert settings == frmap.Settings.of(window=16, **options)
    found = frmap.retrieve(scene=scene, **asdict(settings))
    assert json.loads(found.settings).keys() >= options.keys()
    assert mean(found.faraday) % 90 == pytest.approx(mean(scene.faraday_true), abs=1)


def test_a_saved_result(result, tmp_path):
    frmap.save_result(result, tmp_path, report=True, netcdf=True, overwrite=True)
    files = [path.name for path in tmp_path.iterdir()]
    assert_has(files, "result.zarr result.nc summary.json report.html faraday.tif faraday_std.tif")
    assert_has(files, "stec.tif stec_std.tif vtec.tif vtec_std.tif")
    xr.testing.assert_equal(frmap.open_result(tmp_path, storage_options=None), result)
    summary = read_json(tmp_path / "summary.json")
    assert_has(summary, SUMMARY)
    for part, keys in SUMMARY_PARTS.items():
        assert_has(summary[part], keys)


@pytest.mark.parametrize("format", ["zarr", "geotiff", "polsarpro"])
def test_a_corrected_scene(scene, result, tmp_path, format):
    corrected = frmap.correct(scene, result, calibrate=True)
    frmap.save_scene(corrected, tmp_path / "a", format=format, compress=format == "zarr")
    opened = frmap.open_scene(tmp_path / "a", subset=np.s_[:64, :32], swap_cross_pol=True)
    assert opened.hh.shape == (64, 32)
    assert_has(opened.attrs, "removed_faraday_deg cross_pol_swapped source product_format")
    assert mean(frmap.estimate(opened, window=32).estimate) == pytest.approx(0, abs=0.3)


def test_simulating_and_describing_a_pass(scene):
    acquisition = frmap.Acquisition(**PASS, heading=-11, look="left", range_bandwidth_hz=14e6)
    errors = {"imbalance_db": 0.1, "imbalance_deg": 1, "crosstalk_db": -40, "crosstalk_deg": 5}
    radar = {"acquisition": acquisition, "frequency": 1.2e9, "oversampling": (2, 1.2)}
    made = frmap.simulate((256, 64), lambda y, x: 5 + y, dispersive=True, seed=1, **errors, **radar)
    assert (made.look_side, made.frequency_hz) == ("left", 1.2e9)
    assert frmap.retrieve(made, 16, ambiguity="dispersion").ambiguity_source == "dispersion"
    injected = frmap.correct(frmap.simulate(base=scene, rotation=10), angle=4)
    assert mean(frmap.estimate(injected, window=32).estimate) == pytest.approx(6, abs=0.3)
    assert_has(frmap.with_acquisition(made.drop_attrs(), None, **PASS).attrs, "orbit start_time")


def test_predictions_and_targets(scene):
    view = {"time": TIME, "frequency": 1.27e9, "incidence": 34, "heading": -11, "look": "left"}
    grid = frmap.predict(lat=[10, 20], lon=105, altitude=630, f107=150, geometry="paper", **view)
    for predicted in (grid, frmap.predict(scene, shell_height=300)):
        assert_has(predicted, "faraday faraday_std deg_per_tecu vtec_column vtec vtec_std stec")
        assert_has(predicted, "field_along_ray zenith pierce_latitude pierce_longitude")
        assert_has(predicted.attrs, "time source f107_sfu frequency_hz shell_height_km geometry")
    assert_has(frmap.point_targets(scene, [(40, 30)], search=2).variables, TARGETS)
    assert_has(frmap.point_targets(scene, places=[(20.104, 105.8266, 0)]).variables, TARGETS)


def test_plots(result):
    for name in ("pauli", "estimates", "scatter", "mask", "faraday", "residuals", "tec"):
        assert isinstance(getattr(frmap.plot, name)(result), Figure)
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert frmap.plot.faraday(result, error=True, ax=left) is figure
    assert frmap.plot.tec(result, slant=True, error=True, ax=right) is figure


@pytest.mark.parametrize("name", names_0fbca4f.FLAGS)
def test_commands_keep_their_flags(name, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    assert main([name, "--help"]) == 0
    declared = re.findall(r"^[│|][ *]{1,4}((?:-[\w-]+ )+)", capsys.readouterr().out, re.MULTILINE)
    flags = [flag.lstrip("-") for flag in " ".join(declared).split()]
    for release in RELEASES.values():
        assert_has(flags, release.FLAGS[name])


def test_commands_that_print(command):
    assert command("--version").strip() == frmap.__version__
    command("info nothing.zarr", status=2)
    spacings = "--range-spacing 9 --azimuth-spacing 3 --metadata pass.toml --swap-cross-pol"
    info = json.loads(command(f"info scene.zarr --json --subset 0:50,: {VIEW} {spacings}"))
    assert (info["lines"], info["samples"], info["range_spacing_m"]) == (50, 64, 9)
    assert_has(info, "path format mission pixels channels frequency_hz start_time near_range_m")
    assert_has(info, "azimuth_spacing_m look_side state_vectors airborne faraday_corrected")
    assert_has(info, "agency_faraday_deg missing_for_tec assumptions")

    model = "--shell-height 300 --geometry paper --f107 150"
    predicted = json.loads(command(f"predict {VIEW} {model} -o grid.nc --json"))
    assert_has(predicted, SUMMARY_PARTS["prediction"])
    assert [predicted[key] for key in ("shell_height_km", "f107_sfu")] == [300, 150]
    assert xr.load_dataset("grid.nc").geometry == "paper"
    assert "IRI" in command("predict scene.zarr --metadata pass.toml")
    command("predict scene.zarr --ionex pass.toml", status=2)

    rows = json.loads(command("compare scene.zarr --window 16x8 --step 8 --json --threads 1"))
    assert_has(rows[0], "estimator mean_deg std_deg precision_deg")
    for where in ("--pixel 40,30 --search 2", "--place 20.104,105.8266,0"):
        assert_has(json.loads(command(f"targets scene.zarr {where} --json"))[0], TARGETS)


def test_commands_that_map_and_write(command):
    radar = "--imbalance-db 0.1,0.2 --imbalance-deg -1 --crosstalk-db -40 --crosstalk-deg 5"
    place = f"--frequency 1.2e9 --lat 21 --lon 105 --time {TIME} --oversampling 1.2 --dispersive"
    command(f"simulate -o a.zarr --shape 96x64 --vtec 24,26 --snr-db 30 --seed 1 {radar} {place}")
    command("simulate -o a.zarr --base scene.zarr --rotation -5 --overwrite --compress")
    fit = "--window 16 --step 8x8 --method bickel-bates --outliers residual --sigmas 4"
    fit += " --surface quadratic --self-calibrate reciprocal --predicted -5 --ambiguity none"
    model = "--shell-height 300 --geometry paper --f107 150 --calibration-floor 0.2"
    command(f"run a.zarr {fit} {model} --no-screen-interference --oversampling 1 --no-report")
    summary = read_json("a.frmap/summary.json")
    assert summary["mean_faraday_deg"] == pytest.approx(-5, abs=0.3)
    assert (summary["settings"]["sigmas"], summary["settings"]["f107"]) == (4, 150)

    command("correct a.zarr --from a.frmap --calibrate --output b.tif")
    command("correct b.tif --angle 3 -o S2 --format polsarpro")
    command("convert --hh S2/s11.bin --hv S2/s21.bin --vh S2/s12.bin --vv S2/s22.bin -o c.zarr")
    left = frmap.estimate(frmap.open_scene("c.zarr"), window=32).estimate
    assert abs(mean(left)) == pytest.approx(3, abs=0.3)


def test_the_demo(command):
    assert "against the truth" in command("demo --no-report --netcdf --performance-report a.html")
    assert Path("frmap-demo/result.nc").exists()
    assert Path("a.html").exists()


def test_batches(command):
    options = {"report": False, "netcdf": True, "open_options": {"swap_cross_pol": True}}
    table = frmap.run_batch("scene.zarr", "api", in_flight=1, window=16, **options)
    assert_has(table, COLUMNS)
    assert table["mean_faraday_deg"][0] < 0

    Path("list.txt").write_text("missing.zarr\n")
    cluster = LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "scheduler_file": "scheduler.json"},
        silence_logs=logging.CRITICAL,
    )
    batch = "batch '*.zarr' -o out --window 16 --no-report --netcdf --in-flight 2 --wait 30"
    with cluster:
        command(f"{batch} --scheduler {cluster.scheduler_address} --overwrite")
        command(f"{batch} --scheduler-file scheduler.json --list list.txt", status=1)
    rows = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["ok", "failed"]
    assert_has(rows[0], COLUMNS)
    assert_has(read_json(f"out/{rows[0]['folder']}/batch.json"), "fingerprint files")
    assert_has(read_json("out/frmap-batch.json"), "format_version frmap_version")
    assert Path("out/results.png").exists()
