import pytest
from hypothesis import given
from hypothesis import strategies as st

from frmap.batch.listing import Entry, read_list
from frmap.errors import SettingsError

NAMES = ["a.h5", "São Paulo [1].h5", "sub/b.h5"]
PLAIN = "a.h5\nSão Paulo [1].h5\nsub/*.h5\n"


@pytest.mark.parametrize(
    "raw",
    [
        PLAIN.encode(),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("cp1252"),
        '# scenes\n\n  a.h5 \n"São Paulo [1].h5",\nsub\\b.h5;;'.encode(),
        PLAIN.replace("ã", "a\N{COMBINING TILDE}").encode(),
    ],
)
def test_a_list_however_it_was_saved(tmp_path, raw):
    (tmp_path / "sub").mkdir()
    for name in NAMES:
        (tmp_path / name).touch()
    (tmp_path / "list.txt").write_bytes(raw)
    found = [entry.address for entry in read_list(tmp_path / "list.txt")]
    assert found == [str(tmp_path / name) for name in NAMES]


def test_a_product_is_not_a_list(tmp_path):
    (tmp_path / "a.h5").write_bytes(b"\x89HDF\r\n\x1a\n\0\0")
    with pytest.raises(SettingsError, match="not a list"):
        read_list(tmp_path / "a.h5")


@given(st.text(st.characters(exclude_characters="/\0", codec="utf-8"), min_size=1, max_size=200))
def test_any_name_gives_a_plain_folder_of_its_own(name):
    one, two = (Entry(f"/no/such/{parent}/x{name}").folder for parent in "ab")
    assert one != two
    assert one[0].isalnum()
    assert len(one.encode()) <= 255


def test_a_signature_does_not_change_the_folder():
    url = "https://user:secret@example.org/a.h5"
    assert Entry(f"{url}?sig=1").folder == Entry(f"{url}?sig=2").folder
    assert "secret" not in repr(Entry(url)) + Entry(url).shown
