import gzip
from datetime import date, timedelta

import ncompress
import numpy as np
import pytest

import frmap
from frmap.errors import ModelError
from frmap.ionosphere import ionex_folder
from frmap.ionosphere.gnss_tec import measured_tec
from tests.ionosphere.maps import ionex_text, record

LONG = "{}_20200610000_01D_02H_GIM.INX.gz".format


@pytest.fixture
def put(tmp_path):
    def put(name, text=None, **options):
        raw = (ionex_text(**options) if text is None else text).encode()
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        pack = {".gz": gzip.compress, ".Z": ncompress.compress}.get(path.suffix, bytes)
        path.write_bytes(pack(raw))
        return path

    return put


@pytest.fixture
def at(tmp_path):
    def at(time="12:00", longitude=100):
        return measured_tec(tmp_path, 0, longitude, np.datetime64(f"2020-03-01T{time}"))

    return at


@pytest.mark.parametrize(
    "names",
    [
        ("igsg0610.20i", "igrg0610.20i", "c1pg0610.20i"),
        ("upcg0610.20i.Z", "CORG0610.20I", "COPG0610.20I"),
        (LONG("JPL0OPSFIN"), LONG("ESA0OPSRAP"), LONG("COD0OPSPRD")),
        ("z/emrg0610.20i", "y/uqrg0610.20i.gz", LONG("COD0OPSP1D")),
        ("tec.txt", "rapid.txt", "forecast.txt"),
    ],
)
def test_final_beats_rapid_beats_forecast(put, at, names):
    paths = [put(name, tecu=tecu) for name, tecu in zip(names, (20, 19, 12), strict=True)]
    for path, tecu in zip(paths, (20, 19, 12), strict=True):
        found = at()
        assert (found.paths, found.vtec) == ([path], pytest.approx(tecu + 12))
        assert any(note.code == "ionex-forecast" for note in found.notes) == (tecu == 12)
        path.unlink()


@pytest.mark.parametrize(
    "line",
    [
        record("1-DAY PREDICTED IONOSPHERE MAPS", "COMMENT"),
        record(f"{'MAPPER':40}28-FEB-20 08:00", "PGM / RUN BY / DATE"),
    ],
)
def test_a_renamed_forecast_is_known_by_its_header(put, at, line):
    view = {"lat": 0, "lon": 100, "time": "2020-03-01T12:00", "frequency": 1e9, "incidence": 30}
    forecast, measured = put("a.inx", heading=[line]), put("b.inx")
    assert at().paths == [measured]
    with pytest.warns(frmap.FrmapWarning, match="a.inx is a forecast"):
        vague = frmap.predict(**view, ionex=forecast)
    assert vague.vtec_std > 1.3 * frmap.predict(**view, ionex=measured).vtec_std


def test_other_files_neither_stop_nor_hide_a_map(put, at, tmp_path):
    put("IGS0OPSFIN_20200610000_01D_01D_ROT.INX.gz", "START OF ROTIPOLARMAP\n")
    put("codg0610.20i", "<html>Please log in</html>")
    put("empty.inx", "")
    (tmp_path / "bad.gz").write_bytes(b"\x1f\x8b rubbish")
    (tmp_path / "loop").symlink_to(tmp_path)
    with pytest.raises(ModelError, match="is named for that day, but is not an IONEX file"):
        at()
    put("esag0610.20i", ionex_text()[:2000])
    with pytest.raises(ModelError, match=r"esag0610\.20i: is truncated"):
        at()
    put("igsg0610.20i", ionex_text().replace("  420", "  4x0"))
    good = put("jprg0610.20i")
    found = at()
    assert (found.paths, found.vtec) == ([good], pytest.approx(42))
    assert [note.values["file"] for note in found.notes] == ["esag0610.20i", "igsg0610.20i"]


@pytest.mark.parametrize(
    "name",
    ["2020/061/igsg0610.20i", "2095/map", "2020/03/01/gim_20200301.dat", "1999/abcg0010.99i"],
)
def test_a_map_is_found_wherever_it_lies_and_whatever_its_name(put, at, name):
    put("igsg0610.20i", day="2019-03-01")
    assert [put(name)] == at().paths


def test_a_tree_of_years_is_not_read_through(put, at, monkeypatch):
    other = ionex_text(day="2001-01-01")
    for day in (date(2018, 1, 1) + timedelta(count) for count in range(0, 1500, 5)):
        put(f"{day:%Y/%j/igsg%j0.%y}i", other)
    opened, read = [], ionex_folder.read_heading
    monkeypatch.setattr(ionex_folder, "_MOST_UNLIKELY", 10)
    monkeypatch.setattr(ionex_folder, "read_heading", lambda p: opened.append(p) or read(p))
    with pytest.raises(ModelError, match="no IONEX file named for that day"):
        at()
    assert [put("2020/061/codg0610.20i")] == at().paths
    assert len(opened) < 30


def test_files_of_one_map_are_interpolated(put, at):
    paths = {hour: put(f"map{hour}.inx", hours=[hour]) for hour in (2, 4, 6, 8, 20)}
    between = at("04:30")
    assert (between.paths, between.vtec) == ([paths[4], paths[6]], pytest.approx(34.5))
    assert at("06:00").paths == [paths[6]]
    assert "40 minutes" in at("08:40").notes[0].text
    with pytest.raises(ModelError, match="none of its 5"):
        at("14:00")


def test_the_nearest_maps_of_the_best_grade_are_taken(put, at):
    put("codg0610.20i")
    fine = put("jplg0610.20i", hours=range(0, 25, 2))
    put("uqrg0610.20i", hours=range(25))
    assert at("05:00").paths == [fine]


def test_a_regional_map_serves_only_its_region(put, at):
    regional = put(LONG("ROB0OPSFIN"), longitudes=(-20, 40, 20))
    whole = put("igrg0610.20i")
    assert (at(longitude=10).paths, at(longitude=100).paths) == ([regional], [whole])
