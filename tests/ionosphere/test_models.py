"""The shortcuts through IGRF and IRI against the libraries' plain calls, and the flux table."""

import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import ppigrf
import pytest
from scipy import constants

from frmap.geometry.ellipsoid import dot, local_axes, to_cartesian
from frmap.ionosphere.geomagnetic_field import field_nt
from frmap.ionosphere.iri import iri_columns, monthly_flux
from frmap.ionosphere.pierce_points import FARADAY_CONSTANT


def test_the_faraday_constant():
    k = constants.e**3 / (8 * np.pi**2 * constants.c * constants.epsilon_0 * constants.m_e**2)
    assert round(k) == FARADAY_CONSTANT


@pytest.mark.parametrize("year", [1900, 2006, 2027, 2030])
def test_field_equals_ppigrf(year):
    time = datetime(year, 1, 1) if year % 10 == 0 else datetime(year, 7, 20, 3)
    lat, lon, km = np.random.default_rng(year).uniform([-89, -180, 0], [89, 180, 900], (50, 3)).T
    field = field_nt(to_cartesian(lat, lon, 1e3 * km), np.datetime64(time))
    ours = [dot(field, axis) for axis in local_axes(lat, lon)]
    np.testing.assert_allclose(ours, np.squeeze(ppigrf.igrf(lon, lat, km, time)), atol=0.05)


@pytest.mark.parametrize("pole", [90, -90])
def test_field_is_smooth_at_the_poles(pole):
    points = to_cartesian([pole, pole * 0.99999], 30, 350e3)
    np.testing.assert_allclose(*field_nt(points, np.datetime64("2020-01-01")), atol=2)


@pytest.mark.parametrize(
    ("time", "f107"),
    [("2015-12-29T04:38", 110), ("2008-06-03T23:59", 68), ("2024-03-15T12:00", 220)],
)
def test_a_grid_equals_pyiri_place_by_place(time, f107):
    import PyIRI

    lat, lon = np.array([[35.53, -10, 78, -50], [110.49, -69, 15, 179]])
    ours = iri_columns(lat, lon, np.datetime64(time), f107, 633.4)
    when, km = datetime.fromisoformat(time), np.arange(60.5, 20200)
    for index in range(len(lat)):
        with np.errstate(all="ignore"):
            *_, density = PyIRI.main_library.IRI_density_1day(
                *(when.year, when.month, when.day, np.array([when.hour + when.minute / 60])),
                *(lon[[index]], lat[[index]], km, f107, PyIRI.coeff_dir),
            )
        plain = [density[0, km < top].sum() * 1e3 / 1e16 for top in (633.4, 2000, 20200)]
        np.testing.assert_allclose([value[index] for value in vars(ours).values()], plain, 0.005)


def test_iri_runs_without_importing_pyiri_or_pyplot():
    code = (
        "import sys, numpy as np; from frmap.ionosphere.iri import iri_columns;"
        "iri_columns(0.0, 0.0, np.datetime64('2020-01-01T00:00'), 100, 700); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"PyIRI", "matplotlib", "scipy.interpolate"} & set(loaded)


def test_flux_follows_the_solar_cycle():
    assert monthly_flux(np.datetime64("2015-12-29T04:38")) == (pytest.approx(110, abs=2), None)
    assert monthly_flux(np.datetime64("2008-12-01"))[0] < 70
    assert monthly_flux(np.datetime64("1957-12-31"))[0] > 270


@pytest.mark.parametrize("month", ["1940-01", "2041-01"])
def test_flux_outside_the_table_is_called_a_guess(month):
    flux, note = monthly_flux(np.datetime64(month))
    assert 60 < flux < 300
    assert f"not {month}" in note.text


def test_the_table_is_rebuilt_from_whole_observed_months(tmp_path):
    def days(month, count):
        fluxes = [900, *[100, 110] * 15][:count]
        return [
            f"{f'2021 {month:02} {day + 1:02}':92}{flux:6.1f}" for day, flux in enumerate(fluxes)
        ]

    record = ["BEGIN OBSERVED", *days(1, 31), *days(2, 9), "END OBSERVED", *days(3, 31)]
    source, table = tmp_path / "SW.txt", tmp_path / "table.csv"
    source.write_text("\n".join(record))
    script = Path(__file__).parents[2] / "pipelines" / "rebuild_f107.py"
    subprocess.run([sys.executable, script, source, "-o", table], check=True)
    assert table.read_text().endswith("month,f107\n2021-01,105.0\n")
