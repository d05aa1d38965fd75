"""A reader's notes are stored as sentences, with their codes beside them."""

import json

import pytest

import frmap
from frmap.findings import finding
from frmap.scene.dataset import with_metadata
from frmap.scene.metadata import Metadata
from tests import jobs
from tests.products import polsarpro, rasters, uavsar
from tests.products.common import gdal
from tests.products.sample import CHANNELS, METADATA, described

ARGUMENT, FLAG = "use `swap_cross_pol=True`.", "use --swap-cross-pol."
#: The second would fail, or name an option, if it were used as a template.
SENTENCES = ["The first.", "The {second} has {0}, {option:window} and }{."]
UNCODED = tuple(finding("uncoded-note", text=text) for text in SENTENCES)
SOUND = ["near-range-drifts", {"drift_m": 40.0, "threshold_m": 1.0}]
STORES = pytest.mark.parametrize("name", ["scene.zarr", "scene.tif"])


def notes_of(**attrs):
    return Metadata.from_attrs({"assumptions": json.dumps(SENTENCES), **attrs}).assumptions


def info(path):
    return json.loads(jobs.frmap("info", path, "--json").out)["assumptions"]


@pytest.fixture
def product(tmp_path):
    return polsarpro.write(tmp_path / "product", CHANNELS)


@pytest.mark.parametrize("format", ["zarr", "geotiff", "polsarpro"])
def test_codes_and_values_come_back_from_a_store(tmp_path, format):
    main = uavsar.write(tmp_path / "product", CHANNELS, METADATA, segments=2)
    for image in main.parent.glob("*_s1_*"):
        image.unlink()
    scene = frmap.open_scene(main)
    frmap.save_scene(scene, tmp_path / "saved", format=format)
    back = frmap.open_scene(tmp_path / "saved")
    assert described(back).assumptions == described(scene).assumptions
    assert json.loads(back.assumptions) == [
        "UAVSAR's HV was assumed to mean sent H, received V.",
        "Of 2 segments, only [2] were found and read.",
    ]
    assert json.loads(back.assumption_codes) == [
        ["channel-order-assumed", {"labels": "UAVSAR"}],
        ["segments-missing", {"segment_count": 2, "found": "[2]"}],
    ]


@STORES
def test_a_store_without_codes_keeps_its_sentences(tmp_path, product, name):
    old = frmap.open_scene(product).assign_attrs(assumptions=json.dumps(SENTENCES))
    del old.attrs["assumption_codes"]
    frmap.save_scene(old, tmp_path / name)
    back = frmap.open_scene(tmp_path / name)
    assert described(back).assumptions == UNCODED
    assert json.loads(back.assumptions) == info(tmp_path / name) == SENTENCES


@pytest.mark.parametrize(
    "codes",
    [None, 7, "", "[[", "7", '"ab"', '{"a": 1, "b": 2}', "[]", "[" * 100_000]
    + [json.dumps([SOUND] * count) for count in (1, 3)],
    ids=lambda codes: str(codes)[:20],
)
def test_codes_that_cannot_be_paired_with_the_sentences_are_ignored(codes):
    assert notes_of(assumption_codes=codes) == UNCODED


@pytest.mark.parametrize(
    "entry",
    [
        None,
        "ab",
        ["image-resized"],
        ["image-resized", []],
        [["image-resized"], {}],
        ["from-a-later-release", {}],
        ["target-outside", {"ids": "a warning, not a note"}],
        ["image-resized", {"option": 1}],
        ["near-range-drifts", {}],
        ["near-range-drifts", {"drift_m": "far"}],
        ["near-range-drifts", {"drift_m": None}],
        ["near-range-drifts", {"drift_m": 10**400}],
        ["near-range-drifts", {"drift_m": float("nan")}],
        ["error-page-found", {"file": ["a", "list"]}],
        ["channel-order-assumed", {"labels": "{labels}"}],
    ],
    ids=lambda entry: str(entry)[:50],
)
def test_an_entry_that_cannot_be_worded_loses_only_its_own_code(entry):
    notes = notes_of(assumption_codes=json.dumps([SOUND, entry]))
    assert notes == (finding(SOUND[0], **SOUND[1]), UNCODED[1])
    assert notes[1].text == SENTENCES[1]


def test_a_stored_value_is_not_a_template():
    codes = [SOUND, ["error-page-found", {"file": SENTENCES[1]}]]
    notes = notes_of(assumption_codes=json.dumps(codes))
    assert notes[1].text == f"{SENTENCES[1]} is a saved error page."


def test_no_code_outlives_its_sentence(product):
    scene = frmap.open_scene(product)
    assert "assumption_codes" not in with_metadata(scene, assumptions=()).attrs
    del scene.attrs["assumptions"]
    assert "assumption_codes" not in with_metadata(scene, looks=2).attrs


def test_an_old_stamp_does_not_take_the_codes_of_the_reader(tmp_path):
    path = rasters.write(tmp_path, CHANNELS, layout="stack", named=False)
    (fresh,) = described(frmap.open_scene(path)).assumptions
    positions = {"azimuth": {"count": 37, "first": 0}, "range": {"count": 21, "first": 0}}
    attrs = {"assumptions": json.dumps(SENTENCES[:1])}
    stamp = {"format_version": 1, "attrs": attrs, "positions": positions}
    with gdal(path, "r+") as file:
        file.update_tags(FRMAP=json.dumps(stamp))
    assert described(frmap.open_scene(path)).assumptions == (UNCODED[0], fresh)


@STORES
def test_a_scene_from_the_command_line_names_arguments_in_python(tmp_path, product, name):
    assert jobs.frmap("convert", product, "-o", tmp_path / name).status == 0
    scene = frmap.open_scene(tmp_path / name)
    assert json.loads(scene.assumptions)[0].endswith(ARGUMENT)
    assert described(scene).assumptions[0].text.endswith(ARGUMENT)


@STORES
def test_a_scene_from_python_names_flags_on_the_command_line(tmp_path, product, name):
    frmap.save_scene(frmap.open_scene(product), tmp_path / name)
    (sentence,) = info(tmp_path / name)
    assert sentence.endswith(FLAG)
