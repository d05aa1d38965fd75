import gzip

import numpy as np
import pytest

from frmap.errors import ModelError
from frmap.ionosphere.gnss_tec import measured_tec
from tests.ionosphere.maps import ionex_text, record

IGS = "IGS0OPSFIN_20243490000_01D_02H_GIM.INX.gz"


@pytest.fixture
def read(tmp_path_factory):
    def read(text, latitude=0, longitude=0, time="2020-03-01T12:00"):
        path = tmp_path_factory.mktemp("maps") / "maps.ionex"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return measured_tec(path, latitude, longitude, np.datetime64(time))

    return read


@pytest.mark.parametrize(
    ("name", "day", "tecu"),
    [
        ("jplg3190.15i", "2015-11-15", 62.6),
        ("codg0080.20i.Z", "2020-01-08", 18.3),
        (IGS, "2024-12-14", 88.3),
    ],
)
def test_real_files_and_their_folder(real_data, name, day, tecu):
    for path in (real_data / "ionex" / name, real_data / "ionex"):
        maps = measured_tec(path, 20, 105, np.datetime64(f"{day}T06:00"))
        assert (maps.paths[0].name, maps.vtec) == (name, pytest.approx(tecu))
        assert 0 < maps.rms < 15
        assert not maps.notes


@pytest.mark.parametrize(
    ("time", "name"),
    [
        ("2011-04-11T13:10", "CODG1010.11I"),
        ("2020-01-08T23:59", "codg0080.20i.Z"),
        ("2020-01-09T00:00", "codg0090.20i.Z"),
        ("2020-01-10T00:00", "codg0090.20i.Z"),
    ],
)
def test_the_folder_gives_the_right_day_all_over_the_globe(real_data, time, name):
    lat, lon = np.meshgrid(np.linspace(-90, 90, 37), np.linspace(-180, 360, 50))
    maps = measured_tec(real_data / "ionex", lat, lon, np.datetime64(time))
    assert maps.paths[0].name == name
    assert ((maps.vtec >= 0) & (maps.vtec < 120)).all()


def test_the_wrong_day_is_refused(real_data):
    time = np.datetime64("2015-11-16T00:30")
    with pytest.raises(ModelError, match=r"jplg3190.15i: its maps cover 2015-11-15.*\(day 320\)"):
        measured_tec(real_data / "ionex" / "jplg3190.15i", 20, 105, time)
    with pytest.raises(ModelError, match="none of its 5 IONEX files covers 2015-11-16"):
        measured_tec(real_data / "ionex", 20, 105, time)


@pytest.mark.parametrize("name", ["jplg3190.15i", "codg0080.20i.Z", IGS])
@pytest.mark.parametrize("share", [0.005, 0.3, 0.8])
def test_truncated_files_are_refused(real_data, read, name, share):
    whole = (real_data / "ionex" / name).read_bytes()
    with pytest.raises(ModelError, match=r"is truncated.*Download the file again"):
        read(whole[: int(share * len(whole))])


def test_interpolation_follows_the_sun(read):
    text = ionex_text()
    np.testing.assert_allclose(read(text, [20, 20, 90], [10, -175, 0]).vtec, [46.25, 44, 50])
    # Four hours after noon the noon map's peak lies 60° further west, and counts two thirds.
    later = read(text, 40, [-60, 300, 60], "2020-03-01T16:00")
    np.testing.assert_allclose(later.vtec, [56, 56, 50])
    np.testing.assert_allclose(later.rms, 2.5)


def test_quirks_of_real_files_are_accepted(read):
    text = ionex_text()
    for quirky in (
        text.replace("END OF FILE", ""),
        text.replace("\n", "   \r\n"),
        text.replace("EXPONENT", "COMMENT"),
        text.replace("# OF MAPS", " # OF MAPS"),
        text.replace("    12     0  0.00", "    11    59    60"),
        gzip.compress(text.encode()),
    ):
        assert read(quirky).vtec == pytest.approx(42)
    assert read(ionex_text(hours=(1, 23)), time="2020-03-01T23:40").vtec == pytest.approx(53)
    assert np.isnan(read(ionex_text(rms=False)).rms)
    rescaled = text.replace("CURRENT MAP\n", f"CURRENT MAP\n{'    -2':60}EXPONENT\n")
    assert read(rescaled).vtec == pytest.approx(4.2)


@pytest.mark.parametrize("after", ["EPOCH OF CURRENT MAP\n", "END OF TEC MAP\n"])
def test_an_exponent_holds_for_later_maps(read, after):
    text = ionex_text().replace(after, after + record("    -2", "EXPONENT") + "\n", 1)
    later = read(text)
    assert (later.vtec, later.rms) == pytest.approx((4.2, 0.25))
    restored = text.replace("END OF TEC MAP\n", f"END OF TEC MAP\n{record('    -1', 'EXPONENT')}\n")
    assert read(restored, time="2020-03-02T00:00").vtec == pytest.approx(54)


def test_gaps_are_nan(read):
    holed = read(ionex_text().replace("  550", " 9999"), 40, [10, 20]).vtec
    np.testing.assert_allclose(holed, [np.nan, 46])
    regional = read(ionex_text(longitudes=(-20, 40, 20)), 0, [-30, 40, 50]).vtec
    np.testing.assert_allclose(regional, [np.nan, 42, np.nan])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("IONEX VERSION", "<html>", "not an IONEX file"),
        (f"{'     2':60}MAP", f"{'     3':60}MAP", "three-dimensional"),
        ("LAT1 / LAT2", "", "no LAT1 / LAT2 / DLAT line"),
        ("-80.0 -40.0", "-80.0   0.0", "is impossible"),
        ("  550", "  5x0", "damaged map"),
        ("  550", "", "damaged map"),
    ],
)
def test_damage_is_explained(read, old, new, message):
    with pytest.raises(ModelError, match=message):
        read(ionex_text().replace(old, new))


def test_a_missing_file_is_explained(tmp_path):
    with pytest.raises(ModelError, match="cannot be read"):
        measured_tec(tmp_path / "none.20i", 0, 0, np.datetime64("2020-01-01"))
