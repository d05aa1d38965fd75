from dataclasses import replace

import numpy as np
import pytest

from frmap.findings import Findings
from frmap.mapping.fitting import fit_by_papers_rule, fit_by_residuals
from tests.mapping.grids import bowl, noisy_windows, ripple, rms


def patches(shape, seed=0):
    """Three kinds of ground in squares of 6 x 6 windows."""
    kinds = np.random.default_rng(seed).integers(3, size=(shape[0] // 6, shape[1] // 6))
    return kinds.repeat(6, 0).repeat(6, 1)


@pytest.mark.parametrize("overlap", [1, 2, 5])
@pytest.mark.parametrize("understated", [1, 3])
def test_auto_keeps_a_true_quadratic_and_its_intervals_hold(overlap, understated):
    covered, kinds = [], set()
    for seed in range(80):
        windows, true = noisy_windows(bowl, (20 * overlap, 12 * overlap), 0.05, overlap, seed)
        fit = fit_by_residuals(
            replace(windows, std=windows.std / understated), "auto", 3, Findings()
        )
        covered.append(np.mean(abs(fit.values - true) < 1.96 * fit.std))
        kinds.add(fit.kind)
    assert kinds == {"quadratic"}
    assert 0.92 < np.mean(covered) < 0.975


@pytest.mark.parametrize(("field", "kind"), [(bowl, "quadratic"), (ripple, "smooth")])
def test_wild_windows_are_rejected(field, kind):
    windows, true = noisy_windows(field)
    clean = fit_by_residuals(windows, "auto", 3, Findings())
    wild = np.zeros(true.shape, bool)
    wild[3::7, 2::5] = True
    fit = fit_by_residuals(replace(windows, angle=windows.angle + 20 * wild), "auto", 3, Findings())
    assert fit.kind == kind
    assert not fit.used[wild].any()
    assert rms(fit.values - true) < 1.5 * rms(clean.values - true)


@pytest.mark.parametrize("slope", [0, 0.3, 0.75])
def test_an_arc_is_kept_and_followed(slope):
    def arc(y, x):
        return 5 + 2 * np.exp(-0.5 * ((y - 0.5 - slope * (x - 0.5)) / 0.02) ** 2)

    windows, true = noisy_windows(arc, (90, 60), overlap=2)
    fit = fit_by_residuals(windows, "auto", 3, Findings())
    assert fit.used[true > 5.5].mean() > 0.97
    assert fit.values[true > 6.9].mean() > 6.7


def test_a_line_one_window_wide_is_followed_within_its_error():
    windows, true = noisy_windows(bowl, (400, 200))
    windows.angle[200] += 1
    true[200] += 1
    fit = fit_by_residuals(windows, "auto", 3, Findings())
    assert fit.used[200].mean() > 0.95
    assert rms((fit.values - true)[200]) < 0.2
    assert rms(((fit.values - true) / fit.std)[199:202]) < 3


def test_a_gap_is_bridged_with_a_larger_error():
    def swell(y, x):
        return 5 + 0.5 * np.sin(12 * y**2 + 6 * x * y)

    windows, true = noisy_windows(swell)
    gap = np.s_[15:22, 8:20]
    windows.angle[gap] = np.nan
    fit = fit_by_residuals(windows, "auto", 3, Findings())
    assert not fit.used[gap].any()
    assert (abs(fit.values - true)[gap] < 3 * fit.std[gap]).all()
    assert 1.5 * np.median(fit.std) < fit.std[gap].max() < 0.15


@pytest.mark.parametrize(("field", "kind"), [(bowl, "quadratic"), (ripple, "smooth")])
def test_bias_that_follows_the_ground_is_announced_and_counted(field, kind):
    windows, _ = noisy_windows(field, (60, 48), std=0.02)
    ground = patches((60, 48))
    bias = np.array([0, 0.2, 0.05])[ground]
    biased = replace(windows, angle=windows.angle + bias, intensity=3.0**ground)
    fit = fit_by_residuals(biased, "auto", 3, findings := Findings())
    assert fit.kind == kind
    assert "ground cover" in findings.texts("warning")[-1]
    assert np.median(fit.std) == pytest.approx(bias.std(), rel=0.25)


@pytest.mark.parametrize("seed", range(5))
def test_real_structure_over_varied_ground_is_not_blamed_on_it(seed):
    windows, _ = noisy_windows(ripple, (36, 24), std=0.01, seed=seed)
    fit = fit_by_residuals(
        replace(windows, intensity=3.0 ** patches((36, 24), seed)),
        "auto",
        3,
        findings := Findings(),
    )
    assert (fit.kind, findings.texts("warning")) == ("smooth", [])


def test_the_papers_rule_keeps_the_interval_and_the_sign():
    windows, _ = noisy_windows(lambda y, x: 0.3 + 0 * x, std=0.4)
    angle = windows.angle
    fit = fit_by_papers_rule(windows, "quadratic", 1, 1.0, Findings())
    expected = (abs(angle - angle.mean()) <= angle.std()) & (angle >= 0)
    np.testing.assert_array_equal(fit.used, expected)
    assert fit.values[expected].mean() == pytest.approx(angle[expected].mean(), abs=1e-3)
