"""What could mean two things is refused."""

import numpy as np
import pytest

from frmap.cli.typed_values import degrees, numbers
from frmap.errors import SettingsError
from frmap.geometry.times import as_utc
from tests.jobs import frmap

VIEW = "--frequency 1.27e9 --incidence 34"
PREDICT = f"predict {VIEW} --time 2014-11-02T17:00"


@pytest.mark.parametrize(
    "clock",
    [
        *("17.30", "17,30", "17.5Z", "17:30.15", "17:30,5", "1730.5", "17.30.00", "17-05"),
        *("17-05-00", "17:30:15:20", "17:3015", "17:30+05.30", "17:30-15", "5:30 PM", "17h30"),
    ],
)
def test_unclear_times_are_refused(clock):
    with pytest.raises(SettingsError, match="time cannot be"):
        as_utc(f"2014-11-02T{clock}")


def test_a_numpy_date_is_not_midnight():
    with pytest.raises(SettingsError, match="time of day"):
        as_utc(np.datetime64("2014-11-02"))


@pytest.mark.parametrize(
    "text",
    [
        *("2014-11-02T17", "2014-11-02 17:00 UTC", "20141102T170000Z", "2014-11-02t17:00:00,0z"),
        *("2014-11-02T17:00:00.000000000", "2014-11-02T22:30+05:30", "2014-11-02T12:00-05"),
        "2014-11-02 18:00:00 +0100",
    ],
)
def test_iso_times_are_read(text):
    assert as_utc(text) == np.datetime64("2014-11-02T17:00")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (f"predict {VIEW} --lat 20 --lon 105 --time 2014-11-02T17.30", "time cannot be"),
        ("simulate -o a.zarr --time 2014-11-02T17,30", "time cannot be"),
        (f"{PREDICT} --lon 105 --lat 20:30:15", "Write 20.504167 for the place"),
        (f"{PREDICT} --lat 20 --lon -68:10:22", "Write -68.172778 for the place"),
        (f"{PREDICT} --lat 20 --lon -68:10:26", "degrees:minutes:seconds"),
        (f"{PREDICT} --lon 105 --lat 20:30:05", "degrees:minutes:seconds"),
        (f"{PREDICT} --lon 105 --lat 20:20:15", "degrees:minutes:seconds"),
        (f"{PREDICT} --lon 105 --lat -0:30:15.5", "Write -0.504306"),
        (f"{PREDICT} --lon 105 --lat 20 --heading 10,5", "--heading"),
        ("simulate -o a.zarr --lat 20:30:15", "--lat"),
        ("simulate -o a.zarr --rotation 10,05", "decimal points"),
        ("simulate -o a.zarr --shape 2,048", "thousands"),
        ("simulate -o a.zarr --shape 1,500", "thousands"),
        ("simulate -o a.zarr --seed 1.000", "whole number"),
        ("simulate -o a.zarr --threads 1.5", "whole number"),
        ("batch a -o b --in-flight 2.5", "whole number"),
        ("targets a --search 2.5", "whole number"),
    ],
)
def test_unclear_flags_are_refused(words, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frmap(*words.split()).refused(cause)


@pytest.mark.parametrize(
    ("text", "count", "warns"),
    [
        ("-60:60:10", 13, False),
        ("0:90:20", 5, False),
        ("20.0:30.0:15", 1, False),
        ("10:50:10", 5, True),
        ("-12:12:6", 5, True),
        ("20:22:0.5", 5, True),
    ],
)
def test_grids_stay_grids(text, count, warns, capsys):
    assert len(degrees("--lat", text)) == count
    assert ("read as a grid" in capsys.readouterr().err) == warns


def test_a_pair_that_may_be_a_decimal_says_how_it_is_read(capsys):
    assert numbers("--vtec", "24.0,26.0", (1, 2)) == [24, 26]
    assert not capsys.readouterr().err
    assert numbers("--vtec", "24,5", (1, 2)) == [24, 5]
    assert "Write 24.5 for one" in capsys.readouterr().err
    with pytest.raises(SettingsError, match="decimal points"):
        numbers("--rotation", "10,5, 12,5", (1, 2, 4))


@pytest.mark.parametrize(
    ("read", "code", "text", "values"),
    [
        (
            lambda: numbers("--vtec", "24,5", (1, 2)),
            "read-as-two-numbers",
            "--vtec 24,5 is read as two numbers. Write 24.5 for one, or 24.0,5.0 for two.",
            "first = 24, second = 5",
        ),
        (
            lambda: degrees("--lat", "10:50:10"),
            "read-as-grid",
            "--lat 10:50:10 is read as a grid of 5. For degrees:minutes:seconds, write 10.836111.",
            "count = 5, place_deg = 10.84",
        ),
    ],
)
def test_a_warning_is_printed_and_its_code_is_logged(read, code, text, values, capsys, caplog):
    with caplog.at_level("INFO", "frmap"):
        read()
    assert capsys.readouterr().err.split() == f"Warning: {text}".split()
    assert caplog.messages == [f"  warning [{code}] {text} ({values})"]
