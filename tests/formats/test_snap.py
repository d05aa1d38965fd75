"""SNAP's stale metadata, its second frequency, and its exports."""

from dataclasses import replace

import numpy as np
import pytest

from frmap.errors import FrmapError
from frmap.formats.opening import open_scene
from frmap.pixels.interpolation import BilinearField
from tests.products import dimap
from tests.products.common import LIGHT
from tests.products.dimap import element
from tests.products.sample import assert_pixels, described, noted
from tests.products.witnesses import (
    SHAPE,
    assert_right_or_explained,
    assert_same_place,
    channels,
    grossly_changed,
    mapped,
    true_metadata,
)

pytestmark = pytest.mark.filterwarnings("ignore::frmap.errors.FrmapWarning")

PIXELS = channels(10.0)
ALOS2, NISAR = true_metadata("ALOS2"), true_metadata("NISAR")
BIOMASS = true_metadata("BIOMASS", frequency_hz=435e6)
CONTAINERS = {
    "dimap": lambda main, folder: main,
    "geotiff": lambda main, folder: dimap.as_geotiff(main, folder / "export.tif"),
    "netcdf": lambda main, folder: dimap.as_netcdf(main, folder / "export.nc"),
    "classic": lambda main, folder: dimap.as_netcdf(main, folder / "export.nc", "NETCDF3_64BIT"),
}
NODES = np.arange(0, 80, 16)


def opened(folder, metadata, container="dimap", pixels=PIXELS, **options):
    main = dimap.write(folder / "dim", pixels, metadata, **options)
    return open_scene(CONTAINERS[container](main, folder / "export").parent)


def annotation(applied):
    flag = element("ionosphereCorrection", faradayRotationCorrectionApplied=applied)
    return element("Original_Product_Metadata", child=element("mainAnnotation", child=flag))


def doppler(origin_ns, *coefficients):
    terms = {
        f"c{n}": element(f"coefficient.{n}", dop_coef=c) for n, c in enumerate(coefficients, 1)
    }
    listed = element("dop_coef_list", slant_range_time=origin_ns, **terms)
    return element("Doppler_Centroid_Coefficients", child=listed)


def history(x, step_x=1, step_y=1, **earlier):
    cut = {"SubRegion.x": x, "SubSampling.x": step_x, "SubSampling.y": step_y}
    return element("SubsetInfo", **cut, **earlier)


@pytest.mark.parametrize("witness", ["one corner", "corners", "name"])
def test_alos2_that_looks_left_is_repaired(tmp_path, witness):
    stated = dimap.witnesses(ALOS2, SHAPE)
    stated = {
        "one corner": {key: value for key, value in stated.items() if "first_near" in key},
        "corners": stated,
        "name": {"PRODUCT": "ALOS2-HBQL1_1__A-ORBIT__ALOS2015976960"},
    }[witness]
    scene = opened(tmp_path, replace(ALOS2, look_side="right"), **stated)
    assert_same_place(described(scene), ALOS2)
    assert "look side" in scene.assumptions
    values = noted(scene, "header-repaired")
    by = "the product's name" if witness == "name" else "its corners"
    assert (values["fields"], values["witness"]) == ("look side", by)


def test_biomass_only_looks_left(tmp_path):
    found = described(opened(tmp_path, replace(BIOMASS, look_side="right")))
    assert_same_place(found, BIOMASS)
    assert noted(found, "header-repaired") == {"fields": "look side", "witness": "BIOMASS"}


def test_a_look_side_that_cannot_be_checked_is_remarked_on(tmp_path):
    scene = opened(tmp_path, replace(ALOS2, look_side="right"))
    assert "no corners" in scene.assumptions
    assert "`frmap.with_acquisition`" in scene.assumptions
    assert noted(scene, "look-side-unchecked") == {}


@pytest.mark.parametrize("container", ["dimap", "geotiff", "netcdf"])
def test_a_subsets_near_range_is_moved_once(tmp_path, container):
    stale = replace(NISAR, near_range_m=NISAR.near_range_m - 100 * 300)
    scene = opened(tmp_path / "a", stale, container, subset_offset_x=100)
    assert_same_place(described(scene), NISAR)
    assert "100 samples" in scene.assumptions
    assert noted(scene, "near-range-moved") == {"shift_samples": 100}

    flight_ns = (NISAR.near_range_m + 300 * NODES) * 2e9 / LIGHT * np.ones((5, 1))
    grids = {"slant_range_time": BilinearField(flight_ns, NODES, NODES)}
    for name, options in {"grid": {"grids": grids}, "lost": dimap.witnesses(NISAR, SHAPE)}.items():
        found = described(opened(tmp_path / name, NISAR, container, subset_offset_x=10, **options))
        assert (found.near_range_m, found.assumptions) == (pytest.approx(NISAR.near_range_m), ())


@pytest.mark.parametrize("witness", ["history", "corners"])
def test_a_subsampled_subset_of_a_subset(tmp_path, witness):
    stale = replace(
        NISAR,
        near_range_m=NISAR.near_range_m - 500 * 75,
        range_spacing_m=75,
        line_interval_s=NISAR.line_interval_s / 3,
    )
    options = dimap.witnesses(NISAR, SHAPE)
    if witness == "history":
        options = {"more": element("history", last=history(50, 2, 3, earlier=history(400, 2)))}
    scene = opened(tmp_path, stale, subset_offset_x=50, **options)
    assert_same_place(described(scene), NISAR)
    assert "line interval" in scene.assumptions
    assert "range spacing" in scene.assumptions
    notes = described(scene).assumptions
    steps = {n.values["kept"]: n.values["step"] for n in notes if n.code == "subsampling-repaired"}
    assert steps == ({"line": 3, "sample": 4} if witness == "history" else {"line": 3})


@pytest.mark.parametrize("container", ["dimap", "netcdf"])
def test_frequencies_never_mix(tmp_path, container):
    narrow = {f"{name}_s": pixels[:, :16] for name, pixels in channels(30.0).items()}
    dual = {name: narrow[name] for name in ("hh_s", "hv_s")}
    for name, second in {"qpdh": dual, "qpqp": narrow}.items():
        scene = opened(tmp_path / name, NISAR, container, PIXELS | second)
        assert_pixels(scene, PIXELS)
        assert_same_place(described(scene), NISAR)

    first = {name: PIXELS[name] for name in ("hh", "hv")}
    only_b = described(opened(tmp_path / "b", NISAR, container, first | narrow))
    assert (only_b.frequency_hz, only_b.near_range_m) == (None, None)
    assert "frequency B" in only_b.assumptions[0].text
    assert noted(only_b, "second-frequency-undescribed") == {}
    quasi = first | {"vh_s": PIXELS["vh"], "vv_s": PIXELS["vv"]}
    with pytest.raises(FrmapError, match="different frequencies"):
        opened(tmp_path / "quasi", NISAR, container, quasi)


@pytest.mark.parametrize("container", ["dimap", "geotiff", "netcdf"])
def test_swaths_never_mix(tmp_path, container):
    swaths = {f"s{n}_{name}": pixels for n in (1, 2) for name, pixels in PIXELS.items()}
    with pytest.raises(FrmapError, match="several swaths"):
        opened(tmp_path / "both", NISAR, container, swaths)
    halves = {name: swaths[name] for name in ("s1_hh", "s1_hv", "s2_vh", "s2_vv")}
    with pytest.raises(FrmapError, match="different frequencies, swaths"):
        opened(tmp_path / "halves", NISAR, container, halves)


@pytest.mark.parametrize("container", CONTAINERS)
def test_an_export_of_amplitude_and_phase_gives_tec(tmp_path, container):
    scene = opened(tmp_path, BIOMASS, container, polar=True, more=annotation("false"))
    assert_pixels(scene, PIXELS, atol=1e-6)
    assert_same_place(described(scene), BIOMASS)
    result = mapped(scene, ambiguity="none")
    assert float(result.faraday.mean()) == pytest.approx(10, abs=0.1)
    assert result.vtec.notnull().all()


@pytest.mark.parametrize("container", CONTAINERS)
def test_an_export_keeps_the_corrected_flag_and_any_table(tmp_path, container):
    degrees = 57 + 0.1 * NODES[:, None] + 0.03 * NODES
    grids = {"faradayRotation": BilinearField(np.radians(degrees), NODES, NODES)}
    options = {"swath": "S1_", "more": annotation("true"), "grids": grids}
    found = described(opened(tmp_path / "a", BIOMASS, container, **options))
    assert found.faraday_corrected
    assert_same_place(found, BIOMASS)
    if container == "geotiff":  # It stores no grids.
        assert found.agency_faraday_table is None
    else:
        np.testing.assert_allclose(found.agency_faraday_table(NODES, NODES), degrees, atol=1e-4)
    twice = opened(tmp_path / "b", replace(BIOMASS, faraday_corrected=True), container, **options)
    assert described(twice).agency_faraday_table is None


def test_nisars_angle_has_the_opposite_sign(tmp_path):
    more = element("calibrationInformation", a=element("frequencyA", faradayRotation=-0.1))
    result = mapped(opened(tmp_path, NISAR, pixels=channels(0.5), more=more))
    assert float(result.faraday_total.mean()) == pytest.approx(6.23, abs=0.1)
    assert result.vtec.notnull().all()


def test_one_geotiff_to_a_channel(tmp_path):
    def export(name, metadata):
        main = dimap.write(tmp_path / name, {name: PIXELS[name]}, metadata, polar=True)
        return dimap.as_geotiff(main, tmp_path / "export" / f"scene_{name}.tif").parent

    (folder,) = {export(name, BIOMASS) for name in PIXELS}
    assert_pixels(open_scene(folder), PIXELS, atol=1e-6)
    with pytest.raises(FrmapError, match="radar_frequency differs"):
        open_scene(export("vv", replace(BIOMASS, frequency_hz=1.2e9)))


def test_alos_is_in_beam_geometry_unless_deskewed_or_from_esa(tmp_path):
    slope = BilinearField(np.array([[1500.0, 1437.0]]), np.array([0]), np.array([0, 63]))
    truth = replace(true_metadata("ALOS", look="right"), beam_geometry=True, doppler_table=slope)
    options = {"doppler": doppler(0, 1500, -1), **dimap.witnesses(truth, SHAPE)}
    found = described(opened(tmp_path / "jaxa", truth, azimuth_bandwidth=1500, **options))
    assert (found.beam_geometry, found.azimuth_bandwidth_hz, found.assumptions) == (True, 1500, ())
    assert_same_place(found, truth)

    graph = element("Graph", node=element("node.1", operator="ALOS-Deskewing"))
    found = described(opened(tmp_path / "deskewed", truth, more=graph, **options))
    assert (found.beam_geometry, found.geometry_fault) == (False, None)
    esa = opened(tmp_path / "esa", truth, Processing_system_identifier="ESA IPF")
    assert not described(esa).beam_geometry
    bare = opened(tmp_path / "bare", truth)
    assert "no Doppler" in bare.assumptions
    assert noted(bare, "beam-doppler-missing") == {}


def test_doppler_in_range_time(tmp_path):
    origin_ns = BIOMASS.near_range_m * 2e9 / LIGHT
    found = described(opened(tmp_path, BIOMASS, doppler=doppler(origin_ns, 30, 1e5)))
    assert found.doppler_centroid_hz == pytest.approx(30 + 1e5 * 31.5 * 600 / LIGHT)


def test_an_impossible_doppler_centroid_is_left_out(tmp_path):
    scene = opened(tmp_path, BIOMASS, doppler=doppler(0, 1e6))
    assert noted(scene, "doppler-left-out") == {"threshold_hz": 3e4}


@pytest.mark.parametrize(("seed", "container"), [(0, "dimap"), (1, "geotiff"), (2, "netcdf")])
def test_a_gross_change_is_repaired_or_named(tmp_path, seed, container):
    stated = dimap.witnesses(ALOS2, SHAPE)
    for name, wrong in grossly_changed(ALOS2, np.random.default_rng(seed)):
        scene = opened(tmp_path / name, wrong, container, **stated)
        if not assert_right_or_explained(scene, ALOS2, name) and seed == 0:
            result = mapped(scene)
            assert "vtec" not in result
            assert "the header" in result.attrs["warnings"][-1]
