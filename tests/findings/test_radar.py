"""Findings about the radar: its calibration, the sign after it, interference and ground cover."""

from dataclasses import replace

import numpy as np
import pytest

from frmap.findings import Findings
from frmap.mapping.fitting import fit_by_residuals
from pipelines.imperfect_radar import gain, observed, simulated_ground
from pipelines.paper.study import retrieve
from pipelines.paper.trials import with_interference
from tests.findings.found import codes, found
from tests.mapping.grids import bowl, noisy_windows

PERFECT = {"rotation": 10}
IMBALANCED = PERFECT | {"f": (gain(1, 20), 1)}
ABSURD = PERFECT | {"f": (1, 0.1), "snr_db": 50}
LEAKY = PERFECT | {"f": (1.2, gain(-1, 30)), "leak": (gain(-20, 40), gain(-22, -70)), "snr_db": 30}


@pytest.fixture(scope="module")
def ground():
    return simulated_ground(0, (400, 300))


@pytest.mark.parametrize(
    ("model", "code"), [("auto", "radar-fitted"), ("none", "radar-left-alone")]
)
def test_a_perfect_radar_gets_only_a_decision(ground, model, code):
    assert codes(retrieve(observed(ground, **PERFECT), self_calibrate=model), "radar-") == [code]


@pytest.mark.parametrize(
    ("radar", "model", "code", "statistic"),
    [
        (LEAKY, "auto", "radar-crosstalk", "crosstalk_std_deg"),
        (
            {"rotation": 10, "f": (gain(0, 40), 1), "snr_db": 5},
            "auto",
            "radar-uncertain",
            "angle_std_deg",
        ),
        (IMBALANCED, "auto", "radar-crosstalk-unseen", "worst_case_deg"),
    ],
)
def test_a_doubt_about_the_radar_has_its_size(ground, radar, model, code, statistic):
    values = found(retrieve(observed(ground, **radar), self_calibrate=model), code)
    assert values[statistic] > values["threshold_deg"]


@pytest.mark.parametrize(
    ("radar", "model", "code"),
    [
        (ABSURD, "auto", "radar-unbelievable"),
        (ABSURD, "imbalance", "radar-model-unbelievable"),
        (LEAKY, "imbalance", "radar-model-outdone"),
    ],
)
def test_a_radar_that_was_not_removed_is_in_the_error(ground, radar, model, code):
    result = retrieve(observed(ground, **radar), self_calibrate=model)
    assert abs(float(result.faraday.mean()) - 10) < 3 * found(result, code)["angle_std_deg"]


def test_lines_hit_by_interference_are_counted(ground):
    scene = observed(ground, **PERFECT)
    clean = found(retrieve(scene), "interference-none")
    hit = found(retrieve(with_interference(scene, "noise", False, 0)), "interference-lines")
    assert clean["share"] <= hit["threshold_share"] < hit["share"]
    assert hit["lines"] == 20


@pytest.mark.parametrize(
    ("calibrated", "code"), [(False, "ground-cover-bias"), (True, "ground-cover-bias-remains")]
)
def test_a_bias_that_follows_the_ground_is_measured(calibrated, code):
    windows, _ = noisy_windows(bowl, (60, 48), std=0.02)
    cover = np.random.default_rng(0).integers(3, size=(10, 8)).repeat(6, 0).repeat(6, 1)
    bias, findings = np.array([0, 0.2, 0.05])[cover], Findings()
    biased = replace(windows, angle=windows.angle + bias, intensity=3.0**cover)
    fit_by_residuals(biased, "auto", 3, findings, calibrated=calibrated)
    assert found(findings, code)["bias_deg"] == pytest.approx(bias.std(), rel=0.25)
