from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
import xarray as xr

from frmap.errors import FrmapError, FrmapWarning
from frmap.workflows.predict import predict
from tests.findings.found import codes, found
from tests.geometry.passes import blank_scene, paper_pass

HANOI = {"lat": 20, "lon": 105, "time": "2015-11-15T06:00", "frequency": 1.27e9, "incidence": 30}


def test_the_papers_p_band_site():
    predicted = predict(
        lat=35.53,
        lon=110.49,
        time="2015-12-29T04:38",
        frequency=600e6,
        incidence=52.3849,
        altitude=695,
        f107=110,
        geometry="paper",
        shell_height=300,
    )
    assert predicted.vtec_column == pytest.approx(20.0, abs=0.05)
    assert predicted.deg_per_tecu == pytest.approx(0.78, abs=0.005)
    assert 0.9 < predicted.vtec / predicted.vtec_column < 0.97
    assert predicted.faraday == pytest.approx(float(predicted.stec * predicted.deg_per_tecu))


def test_a_scene_agrees_with_its_centre():
    scene = predict(blank_scene((40, 40), paper_pass(np.arange(40), np.arange(40))))
    place = predict(
        lat=20.104,
        lon=105.8266,
        time=datetime(2014, 11, 3, tzinfo=timezone(timedelta(hours=7))),
        frequency=1.27e9,
        incidence=34.3838,
        heading=349,
        altitude=633.4424,
    )
    xr.testing.assert_allclose(scene, place.reset_coords(drop=True), rtol=1e-4)


def test_looking_left_is_looking_right_on_the_way_back():
    left = predict(**HANOI, look="left")
    xr.testing.assert_allclose(left, predict(**HANOI, heading=180))
    assert left.pierce_longitude > 106 > 104 > predict(**HANOI).pierce_longitude


def test_a_global_grid_holds_the_values_of_its_places():
    grid = predict(**HANOI | {"lat": np.arange(-90, 91, 5), "lon": np.arange(-180, 181, 5)})
    assert grid.faraday.dims == ("latitude", "longitude")
    assert np.isfinite(grid.to_dataarray()).all()
    assert (grid.faraday.sel(latitude=60) > 0).all()
    assert (grid.faraday.sel(latitude=-60) < 0).all()
    for lat, lon in ((20, 105), (85, -60)):
        alone = predict(**HANOI | {"lat": lat, "lon": lon})
        xr.testing.assert_allclose(grid.sel(latitude=lat, longitude=lon), alone)


def test_ionex_is_scaled_to_below_the_satellite(real_data):
    overhead = HANOI | {"incidence": 0, "ionex": real_data / "ionex"}
    low, high = predict(**overhead), predict(**overhead, altitude=20200)
    assert low.attrs["source"] == "IONEX jplg3190.15i"
    assert [low.vtec_column, high.vtec] == pytest.approx([62.6, 62.6])
    assert 0.7 < low.vtec / 62.6 < 0.95
    assert 0.15 < low.faraday_std / low.faraday < 0.2


def test_the_plasmasphere_counts_most_at_night_and_near_the_equator(real_data):
    def share(lat, hour):
        changes = {"lat": lat, "time": f"2015-11-15T{hour}:00", "ionex": real_data / "ionex"}
        tec = predict(**HANOI | changes)
        return float(tec.vtec / tec.vtec_column), float(tec.vtec_std / tec.vtec)

    (day, day_error), (night, night_error) = share(20, "06"), share(20, "19")
    assert 0.8 < day < 0.87
    assert 0.35 < night < 0.6
    assert share(75, "19")[0] > 0.75
    assert night_error > 2 * day_error


def test_past_the_flux_table_the_error_widens(monkeypatch):
    monkeypatch.setattr(
        "frmap.ionosphere.iri._table", lambda: (np.datetime64("2015-01"), [110.0] * 8)
    )
    with pytest.warns(FrmapWarning, match="covers 2015-01 to 2015-08, not 2015-11"):
        guessed = predict(**HANOI)
    known = predict(**HANOI, f107=110)
    assert guessed.faraday == known.faraday
    assert guessed.faraday_std > 1.5 * known.faraday_std
    assert found(guessed, "flux-guessed")["flux_sfu"] == 110
    assert codes(known, "flux-") == []


def test_an_extreme_flux_does_not_lower_the_tec():
    with pytest.warns(FrmapWarning, match="cannot follow"):
        extreme = predict(**HANOI, f107=500)
    assert extreme.vtec >= predict(**HANOI, f107=250).vtec
    values = found(extreme, "flux-limited")
    assert values["flux_sfu"] == 500 > values["threshold_sfu"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": "2031-01-01T00:00"}, "outside the IGRF field model, which covers 1900"),
        ({"time": "1500-01-01T00:00"}, "outside the IGRF"),
        ({"time": "2015-11-15"}, "time of day"),
        ({"time": np.datetime64("NaT", "s")}, "time cannot be"),
        ({"frequency": 1.27}, "in Hz"),
        ({"altitude": 700e3}, "in km"),
        ({"altitude": 300}, "below the shell"),
        ({"lat": [0, 95]}, "lat cannot be 95"),
        ({"lon": np.nan}, "lon cannot be nan"),
        ({"lat": [[1, 2]]}, "1-D"),
        ({"lat": np.zeros(3000), "lon": np.zeros(3000)}, "coarser"),
        ({"look": "up"}, "look cannot be"),
        ({"incidence": None, "lon": None}, "lacks lon, incidence"),
        ({"scene": blank_scene((4, 4))}, "its own geometry"),
    ],
)
def test_bad_arguments_are_explained(changes, message):
    with pytest.raises(FrmapError, match=message):
        predict(**HANOI | changes)
