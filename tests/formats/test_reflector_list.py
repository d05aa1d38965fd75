import numpy as np
import pytest

from frmap.errors import SettingsError
from frmap.formats.reflector_list import ReflectorSurvey, read_reflectors

HEADER = "Corner reflector ID,Latitude (deg),Longitude (deg),Height above ellipsoid (m),"
HEADER += "Azimuth (deg),Tilt / Elevation angle (deg),Side length (m)"
ROW = "007,34.8,-118.07,661.5,350.5,12.0,2.4"
UAVSAR = f"{HEADER}\n{ROW}\n"
SURVEY = f"{ROW},2023-04-30T00:00:00.0000,7,0,0,0"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "list.csv").write_bytes(text.encode(encoding))
        return read_reflectors(tmp_path / "list.csv")

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        UAVSAR,
        ROW,
        UAVSAR * 2,
        f'Rosamond\r\n\r\n{HEADER}\r\n# a remark, "open\r\n,,,\r\n{ROW}  # moved\r\n',
        "sep=;\n" + UAVSAR.replace(",", ";").replace(".", ","),
        UAVSAR.replace(",", "\t"),
        UAVSAR.replace(",", " , ").replace("-", "\N{MINUS SIGN}"),
        '"' + HEADER.replace(" reflector", "").replace(",", '","') + f'","Epoch: 2023"\n{ROW},',
        "# lon,lat,height,id\n-118.07,34.8,661.5,007",
    ],
)
def test_spellings_of_one_list(read, text, encoding):
    assert read(text, encoding) == ([ReflectorSurvey("007", 34.8, -118.07, 661.5)], [])


def test_ids_in_a_code_page_come_with_a_warning(read):
    assert not read(UAVSAR.replace("(deg)", "(°)"), "cp1252")[1]
    (warning,) = read(UAVSAR.replace("007", "Peña"), "cp1252")[1]
    assert "not UTF-8" in warning.text
    assert (warning.code, warning.values) == ("list-encoding-guessed", {"file": "list.csv"})


def test_nisars_columns_need_no_header(read):
    (survey,), _ = read(SURVEY.replace(",7,", ",5,"))
    assert (survey.time, survey.validity) == (np.datetime64("2023-04-30"), 5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a list of reflectors"),
        ("a,34.8,-118.07,661.5", "not a list of reflectors"),
        (HEADER, "lists no reflector"),
        (UAVSAR.replace("(m),Az", "(ft),Az"), "no column for the height"),
        (UAVSAR.replace("ellipsoid", "sea level"), "no column for the height"),
        (UAVSAR.replace("Azimuth (deg)", "lat"), "two columns"),
        (UAVSAR.replace("34.8,-118.07", "-118.07,34.8"), "line 2: the latitude cannot be"),
        (UAVSAR.replace("34.8", "34:48:00"), "latitude cannot be"),
        (UAVSAR.replace("661.5", ""), "height cannot be"),
        (UAVSAR.replace("661.5", '"1,661"'), "ambiguous"),
        (UAVSAR.replace("661.5", "1,661.5"), "has 8 values, not 7"),
        (UAVSAR.replace("661.5,", ""), "has 6 values, not 7"),
        (UAVSAR.replace("2.4", '"2.4') + ROW, "quote is not closed"),
        (SURVEY.replace("2023-04-30T00:00:00.0000", "03/04/2023"), "year first"),
        (SURVEY.replace(",7,", ",9,"), "validity cannot be"),
    ],
)
def test_what_is_unclear_is_refused(read, text, message):
    with pytest.raises(SettingsError, match=message):
        read(text)
