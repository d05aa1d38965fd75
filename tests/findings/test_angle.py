"""Findings about the angle's multiple of 90°, and about the map that is fitted to it."""

import numpy as np
import pytest

import frmap
from frmap.findings import Findings
from frmap.mapping.fitting import fit_by_papers_rule, fit_by_residuals
from frmap.mapping.multiple import Hint, settle_by_hint
from pipelines.paper.study import retrieve
from tests.findings.found import codes, found, shows_structure
from tests.mapping.grids import bowl, noisy_windows, ripple
from tests.reference import rotated_scene


def blob(y, x):
    return 5 + np.exp(-((y - 0.5) ** 2 + (x - 0.4) ** 2) / 0.02)


def fitted(field, wanted="auto", **grid):
    findings = Findings()
    fit_by_residuals(noisy_windows(field, **grid)[0], wanted, 3, findings)
    return findings


def test_a_plain_scene_gets_only_decisions_about_its_angle():
    result = retrieve(rotated_scene((200, 200), -7), window=20, step=20)
    about_angle = "windows-", "unwrapping-", "multiple-", "map-", "structure-", "coverage-"
    assert codes(result, *about_angle) == ["multiple-unsettled", "map-trend-only", "map-fitted"]
    assert found(result, "multiple-unsettled")["measured_deg"] == pytest.approx(-7, abs=0.1)
    assert not shows_structure(found(result, "map-trend-only"))
    expected = {"surface": "quadratic", "used": int(result.used.sum()), "windows": 100}
    assert found(result, "map-fitted") == expected


def test_a_scene_of_noise_is_called_incoherent():
    result = retrieve(frmap.simulate(200, snr_db=-30, acquisition=None), window=10)
    values = found(result, "windows-incoherent")
    assert values["best_std_deg"] > values["threshold_deg"]


@pytest.mark.parametrize(("jump", "expected"), [(20, []), (42, ["unwrapping-torn"])])
def test_a_step_near_half_a_turn_tears_the_unwrapping(jump, expected):
    scene = frmap.simulate(200, lambda y, x: jump * (y > 0.8) + 0 * x, acquisition=None)
    result = retrieve(scene, window=20, step=20, self_calibrate="none", screen_interference=False)
    assert codes(result, "unwrapping-") == expected


def test_a_sharp_prediction_settles_the_multiple():
    findings = Findings()
    settle_by_hint(10, Hint("dispersion", 105, 10)).report(10, 1, False, findings)
    assert codes(findings, "") == ["multiple-settled"]
    values = found(findings, "multiple-settled")
    assert (values["multiple"], values["chosen_deg"]) == (1, 100)
    assert values["confidence"] > values["threshold_confidence"]


def test_a_given_angle_halfway_between_two_multiples_leaves_a_doubt():
    findings = Findings()
    settle_by_hint(10, Hint("given", 50)).report(10, 1, False, findings)
    values = found(findings, "multiple-in-doubt")
    assert (values["chosen_deg"], values["other_deg"]) == (10, 100)
    assert values["expected_deg"] - values["chosen_deg"] > values["threshold_deg"]


@pytest.mark.parametrize(
    ("field", "wanted", "code", "structure"),
    [
        (bowl, "auto", "map-trend-only", False),
        (bowl, "smooth", "map-as-asked", False),
        (blob, "auto", "map-smoothed", True),
        (blob, "quadratic", "map-structure-left-out", True),
    ],
)
def test_the_surface_follows_the_test_for_structure(field, wanted, code, structure):
    findings = fitted(field, wanted)
    assert codes(findings, "") == [code]
    assert shows_structure(found(findings, code)) == structure


def test_a_plane_wave_joins_the_trend():
    findings = fitted(ripple)
    assert codes(findings, "") == ["map-waves", "map-trend-only"]
    assert found(findings, "map-waves")["waves"] == 1


def test_a_packet_too_short_for_the_test_of_structure_is_smoothed():
    def packet(y, x):
        envelope = np.exp(-((y - 0.5) ** 2 + (x - 0.5) ** 2) / 0.03)
        return 5 + 0.12 * envelope * np.sin(2 * np.pi * (14 * y + 9 * x))

    findings = fitted(packet)
    assert codes(findings, "") == ["map-broad-peak", "map-smoothed"]
    assert not shows_structure(found(findings, "map-smoothed"))


@pytest.mark.parametrize(("wanted", "shape"), [("auto", (2, 3)), ("smooth", (3, 4))])
def test_too_few_windows_simplify_the_map(wanted, shape):
    values = found(fitted(bowl, wanted, shape=shape), "map-simplified")
    assert values["wanted"] == wanted
    assert values["independent_windows"] < values["threshold_windows"]


def test_structure_finer_than_the_map_can_follow_is_announced():
    def striped(y, x):
        return bowl(y, x) + 0.02 * np.random.default_rng(0).standard_normal((len(y), 1))

    findings = fitted(striped, shape=(60, 40))
    assert shows_structure(found(findings, "structure-too-fine"))
    assert "finer than the map can follow" in findings.texts("warning")[0]


@pytest.mark.parametrize("expected_sign", [1, -1])
def test_the_papers_sign_rule_is_not_used_against_most_estimates(expected_sign):
    windows, findings = noisy_windows(bowl)[0], Findings()
    fit_by_papers_rule(windows, "auto", 3, expected_sign, findings)
    assert found(findings, "paper-rule")["mean_deg"] == pytest.approx(5.25, abs=0.01)
    if expected_sign > 0:
        assert codes(findings, "") == ["paper-rule"]
    else:
        values = found(findings, "paper-sign-rule-unused")
        assert values["share"] == 0 < values["threshold_share"]


def test_a_mostly_empty_scene_says_how_much_was_measured():
    scene = rotated_scene((400, 200), 5)
    values = found(retrieve(scene.where(scene.azimuth < 120), window=20), "coverage-low")
    assert values["share"] == pytest.approx(0.3, abs=0.06)
    assert values["share"] < values["threshold_share"]
