"""One field of a header is grossly wrong: the geometry is right, or there is no TEC and a cause."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import frmap
from frmap.geometry.rays import rays_of
from frmap.scene.dataset import with_metadata
from tests.products import ceos, saocom, uavsar
from tests.products.common import day_month_year
from tests.products.sample import METADATA, acquisition, described, noise, noted, one, patch

PIXELS = noise((300, 200))
ENDS = ([0, 299], [0, 199])
TRUE = acquisition(doppler_centroid_hz=80.0, azimuth_bandwidth_hz=1500.0)
TRIALS = 1


def factors(seed):
    """Wrong units and signs, and factors of 1.5 to 30 either way."""
    rng = np.random.default_rng(seed)
    drawn = np.exp(rng.uniform(np.log(1.5), np.log(30), TRIALS) * rng.choice([-1, 1], TRIALS))
    return [-1.0, 1e3, 1e-3, *drawn]


def assert_right_or_without_tec(path, true, change):
    found = described(frmap.open_scene(path))
    if found.geometry_fault:
        assert re.match("the header.*: .", found.geometry_fault), change
        return
    ours, right = (rays_of(metadata, *ENDS) for metadata in (found, true))
    assert found.frequency_hz == pytest.approx(true.frequency_hz), change
    assert np.linalg.norm(ours.ground - right.ground, axis=-1).max() < 500, change
    turned = np.degrees(np.linalg.norm(ours.upward - right.upward, axis=-1).max())
    assert turned < 0.2, change


def changed_text(path, first, last, factor):
    value = float(path.read_bytes()[first - 1 : last]) * factor
    patch(
        path, first - 1, f"{value:.{min(last - first - 7, 12)}E}".rjust(last - first + 1).encode()
    )


def changed_word(path, first, factor):
    value = int.from_bytes(path.read_bytes()[first - 1 : first + 3], "big") * factor
    patch(path, first - 1, (round(value) % 2**32).to_bytes(4, "big"))


@pytest.mark.parametrize("mission", ["ALOS", "ALOS-4"])
def test_ceos(tmp_path, mission):
    true = replace(TRUE, beam_geometry=mission == "ALOS")
    tail, position = (596, 720 + 4680) if mission == "ALOS-4" else (0, 720 + 4096)
    # The pixel polynomial is the Doppler's second statement.
    doppler = (1623, 1638) if tail else (1479, 1494)
    leader = ceos.write(
        tmp_path, PIXELS, true, mission=mission, summary={doppler: 80.0}, corners=True
    )
    image, last_line = one(tmp_path, "IMG-HH*"), 720 + 299 * (ceos.MISSIONS[mission][1] + 1600)
    summary = [(477, 484), (501, 516), (711, 726), (935, 950), (1703 + tail, 1718 + tail)]
    summary += [(1735 + tail, 1750 + tail), doppler]
    texts = [(720 + first, 720 + last) for first, last in summary]
    texts += [(position + a, position + b) for a, b in [(161, 182), (183, 204), (2235, 2256)]]
    words = [line + first for line in (720, last_line) for first in (37, 41, 45, 117, 193, 213)]
    for field in [*texts, *words]:
        path = image if field in words else leader
        whole = path.read_bytes()
        for factor in factors(np.sum(field)):
            changed_word(path, field, factor) if field in words else changed_text(
                path, *field, factor
            )
            assert_right_or_without_tec(leader, true, (field, factor))
            path.write_bytes(whole)


@pytest.mark.parametrize("corners", [True, False])
def test_saocom(tmp_path, corners):
    manifest = saocom.write(tmp_path, PIXELS, TRUE, corners=corners)
    header = one(tmp_path, "*-hh.xml")
    whole = header.read_text()
    tags = ["fc_hz", "SamplesStart", "RangeStartTime", "faz_hz", "PSrg_m", "dtSV_s"]
    tags += ["LinesStep", "SamplesStep"] * corners
    changes = [
        (tag, repr(float(float(re.search(f"<{tag}[^>]*>([^<]*)", whole)[1]) * factor)))
        for seed, tag in enumerate(tags)
        for factor in factors(seed)
    ]
    for seconds in (-86_400, -30, 5, 3600):
        changes.append(
            ("LinesStart", day_month_year(TRUE.start_time + np.timedelta64(seconds, "s")))
        )
    if corners:
        changes += [("SideLooking", "RIGHT"), ("t_ref_Utc", "29-FEB-2016 23:51:00.000")]
    for tag, value in changes:
        header.write_text(re.sub(f"(<{tag}[^>]*>)[^<]*", rf"\g<1>{value}", whole, count=1))
        assert_right_or_without_tec(manifest, TRUE, (tag, value))


def test_uavsar(tmp_path):
    for factor in factors(0):
        main = uavsar.write(tmp_path, noise(), METADATA)
        main.write_text(re.sub(r"(Wavelength.*= )\S+", rf"\g<1>{23.8 * factor}", main.read_text()))
        assert "frequency" in described(frmap.open_scene(main)).geometry_fault


def test_the_cause_reaches_the_user_with_the_angle(tmp_path):
    scene = frmap.simulate((80, 60)).compute()
    pixels = {name: scene[name].values for name in PIXELS}
    ceos.write(tmp_path, pixels, described(scene), summary={(501, 516): -0.236})
    with pytest.warns(frmap.FrmapWarning, match="no prediction or TEC.*radar frequency of -1.27"):
        result = frmap.retrieve(frmap.open_scene(tmp_path), window=10)
    assert float(result.faraday.mean()) == pytest.approx(10, abs=0.3)
    assert "vtec" not in result


@pytest.mark.parametrize("writer", [ceos, saocom, uavsar])
def test_doppler_is_read(tmp_path, writer):
    found = described(frmap.open_scene(writer.write(tmp_path, noise(), TRUE)))
    assert found.doppler_centroid_hz == pytest.approx(80)
    assert found.azimuth_bandwidth_hz == (None if writer is uavsar else 1500)


@pytest.mark.parametrize("format", ["zarr", "polsarpro", "geotiff"])
def test_writers_keep_the_doppler(tmp_path, format):
    summary = {(1751, 1766): -0.05}
    scene = frmap.open_scene(
        ceos.write(tmp_path / "a", noise(), TRUE, mission="ALOS", summary=summary)
    )
    frmap.save_scene(scene.isel(range=slice(5, 20)), tmp_path / "saved", format=format)
    saved = frmap.open_scene(tmp_path / "saved")
    for name in ("doppler_centroid_hz", "doppler_table", "azimuth_bandwidth_hz", "beam_geometry"):
        assert saved.attrs[name] == scene.attrs[name]


@pytest.mark.parametrize("format", ["zarr", "polsarpro"])
def test_impossible_stored_attributes_are_not_carried_on(tmp_path, format):
    coarse = with_metadata(frmap.simulate(20), azimuth_spacing_m=9e3, line_interval_s=1.3)
    frmap.save_scene(coarse, saved := tmp_path / "saved", format=format)
    assert described(frmap.open_scene(saved)).geometry_fault is None
    path, key = {"zarr": ("zarr.json", "attributes"), "polsarpro": ("frmap.json", "attrs")}[format]
    stored = json.loads((saved / path).read_text())
    for name, value in {
        "frequency_hz": 1.27,
        "near_range_m": 8e7,
        "doppler_centroid_hz": 1e9,
    }.items():
        (saved / path).write_text(json.dumps(stored | {key: stored[key] | {name: value}}))
        found = described(frmap.open_scene(saved))
        assert getattr(found, name) is None
        assert "impossible" in (found.geometry_fault or found.assumptions[-1].text)
    assert noted(found, "header-part-left-out") == {
        "cause": "its Doppler centroid of 1e+09 is impossible",
        "doppler_centroid_hz": 1e9,
        "threshold_doppler_centroid_hz": 3e4,
    }
