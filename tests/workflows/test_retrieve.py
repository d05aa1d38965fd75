import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import frmap
from frmap.geometry.acquisition import PAPER_ALOS2
from frmap.scene.dataset import make_scene
from frmap.scene.metadata import Metadata
from frmap.scene.strips import HeldPixels
from tests.findings.found import found
from tests.reference import CHANNELS, rotated_channels, rotated_scene

ANGLES = {"estimate", "estimate_std", "coherence", "intensity", "used", "faraday", "faraday_std"}
TEC = {"latitude", "longitude", "stec", "vtec", "stec_std", "vtec_std"}


@pytest.fixture(scope="module")
def twin():
    return frmap.simulate((600, 400), vtec=[[24, 26]])


def test_a_scene_without_geometry_gets_a_map_and_is_told_what_tec_needs():
    result = frmap.retrieve(rotated_scene((200, 200), -7), window=20)
    assert set(result.data_vars) == ANGLES | {"calibration_matrix"}
    np.testing.assert_allclose(result.faraday, -7, atol=0.06)
    (note,) = result.warnings
    assert "TEC would need the radar frequency, orbit" in note
    assert not found(result, "geometry-missing")["multiple_settled"]


def test_the_result_is_described_and_stamped(twin):
    result = frmap.retrieve(twin, pauli=True)
    assert set(result.data_vars) >= ANGLES | TEC
    assert all({"units", "long_name"} <= set(v.attrs) for v in result.variables.values())
    assert (result.format_version, result.ambiguity_source, result.warnings) == (1, "IRI", [])
    assert json.loads(result.settings)["step"] == [25, 25]
    expected = (abs(twin.hh - twin.vv)[25:75, :50] ** 2 / 2).mean()
    assert result.pauli_double[2, 1].item() == pytest.approx(float(expected), rel=1e-5)


def test_geometry_survives_isel(twin):
    whole = frmap.retrieve(twin, step=50)
    part = frmap.retrieve(twin.isel(azimuth=slice(200, None), range=slice(100, None)), step=50)
    same = whole.sel(azimuth=part.azimuth, range=part.range)
    xr.testing.assert_allclose(part.estimate, same.estimate)
    np.testing.assert_allclose(part.latitude, same.latitude, atol=1e-7, rtol=0)
    np.testing.assert_allclose(part.vtec, same.vtec, atol=0.3)


def test_lazy_held_and_rechunked_scenes_agree(twin):
    expected = frmap.retrieve(twin)
    for scene in (twin.compute(), twin.chunk(azimuth=33, range=170)):
        xr.testing.assert_allclose(frmap.retrieve(scene), expected, atol=1e-5)


def test_each_pixel_is_read_once(monkeypatch):
    monkeypatch.setattr("frmap.calibration.sample._PIXELS", 1)  # As if the scene were large.
    pixels = []

    class Counting(HeldPixels):
        def read(self, rows, columns):
            pixels.append((rows.stop - rows.start) * (columns.stop - columns.start))
            return super().read(rows, columns)

    channels = rotated_channels((1000, 100), 5)
    scene = make_scene(Counting([channels[name] for name in CHANNELS]), Metadata())
    frmap.retrieve(scene, window=20, pauli=True)
    assert sorted(pixels) == [64 * 100] * 4 + [1000 * 100]  # the samples, and the pass
    pixels.clear()
    frmap.compare(scene).compute()
    assert sorted(pixels) == [64 * 100, 1000 * 100]


@pytest.mark.parametrize(
    ("shape", "kind"),
    [((1, 1), "constant"), ((50, 50), "constant"), ((100, 150), "plane"), ((900, 30), "partial")],
)
def test_a_small_scene_gets_a_lower_order_and_a_warning(shape, kind):
    with pytest.warns(frmap.FrmapWarning) as caught:
        result = frmap.retrieve(rotated_scene(shape, 5, noise=0.002))
    assert any("too small" in str(warning.message) for warning in caught)
    assert result.surface.startswith(kind)
    np.testing.assert_allclose(result.faraday, 5, atol=0.8 / np.sqrt(np.prod(shape)))


def test_a_nearly_empty_scene_gets_a_lower_order():
    scene = rotated_scene((500, 500), 5)
    with pytest.warns(frmap.FrmapWarning, match="too empty|Only 2% of the scene") as caught:
        result = frmap.retrieve(scene.where((scene.azimuth < 40) & (scene.range < 40)))
    assert len(caught) == 2
    np.testing.assert_allclose(result.faraday, 5, atol=0.1)


def test_a_doubtful_prediction_says_so():
    scene = frmap.simulate(300, vtec=25, frequency=150e6)
    with pytest.warns(frmap.FrmapWarning) as caught:
        result = frmap.retrieve(scene, window=20)
    assert any("cannot tell" in str(warning.message) for warning in caught)
    assert result.ambiguity_confidence < 0.95
    doubt = found(result, "multiple-in-doubt")
    assert doubt["confidence"] < doubt["threshold_confidence"]


def test_the_map_is_made_even_where_the_models_end():
    scene = frmap.simulate(300, acquisition=replace(PAPER_ALOS2, time="2050-01-01T00:00"))
    with pytest.warns(frmap.FrmapWarning, match="no prediction or TEC.*IGRF"):
        result = frmap.retrieve(scene)
    assert float(result.faraday.mean()) == pytest.approx(10, abs=0.05)
    assert "vtec" not in result
    assert "IGRF" in found(result, "geometry-failed")["cause"]


def test_a_wrong_ionex_file_is_an_error(twin, real_data):
    with pytest.raises(frmap.FrmapError, match="jplg3190"):
        frmap.retrieve(twin, ionex=real_data / "ionex" / "jplg3190.15i")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda s: s * 0, "no valid pixel"),
        (lambda s: s.assign(hh=s.hh * np.nan), "no valid pixel"),
        (lambda s: s.assign(vh=s.hv), "symmetrised"),
        # Valid only where the sample does not look.
        (lambda s: s.assign(vh=s.hv).where(s.azimuth < 10), "symmetrised"),
    ],
)
def test_scenes_without_a_rotation_are_refused(spoil, message):
    with pytest.raises(frmap.FrmapError, match=message):
        frmap.retrieve(spoil(rotated_scene((600, 20), 5)))


@pytest.mark.parametrize(
    "options",
    [{"windw": 5}, {"surface": "cubic"}, {"sigmas": 0}, {"predicted": np.nan}, {"step": 1}],
    ids=str,
)
def test_bad_settings_are_refused_before_any_pixel_is_read(options):
    with pytest.raises(frmap.FrmapError):
        frmap.retrieve(frmap.simulate((23210, 7384)), **options)


@pytest.mark.parametrize("angle", [0, 1, 10])
def test_the_reciprocal_model_is_called_out_where_f1_and_f2_differ(angle):
    system = {"imbalance_db": (1, -0.5), "imbalance_deg": (10, -4)}
    scene = frmap.simulate(500, angle, acquisition=None, **system).persist()
    assert abs(frmap.retrieve(scene, self_calibrate="imbalance").faraday - angle).mean() < 0.05
    with pytest.warns(frmap.FrmapWarning) as caught:
        frmap.retrieve(scene, self_calibrate="reciprocal")
    assert any("Try the other" in str(warning.message) for warning in caught)


def test_channels_may_be_named_in_any_case():
    scene = rotated_scene((200, 200), -7)
    shouted = scene.rename(hh="HH", hv="Hv")
    xr.testing.assert_equal(frmap.retrieve(shouted, window=20), frmap.retrieve(scene, window=20))
    with pytest.raises(frmap.FrmapError, match="two variables for one channel"):
        frmap.retrieve(shouted.assign(hh=scene.vv))
