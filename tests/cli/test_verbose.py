"""The log of steps and findings, in Python and with --verbose."""

import json
import logging
import re

import pytest

import frmap
from tests import jobs

pytestmark = pytest.mark.filterwarnings("ignore::frmap.FrmapWarning")

#: The first word of each step of a retrieval, and a finding that the step makes of any scene here.
STEPS = {
    "Sampling": None,
    "Looking": None,
    "Calibrating": "radar-fitted",
    "Summing": "looks-counted",
    "Choosing": "focus-ground-of-necessity",
    "Unwrapping": "multiple-unsettled",
    "Fitting": "map-fitted",
    "Converting": None,
}
FINDING = re.compile(r"  (decision|note|warning) \[([\w-]+)\] (.*)")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current folder, with a scene `S2` whose reader names an option in a note."""
    monkeypatch.chdir(tmp_path)
    frmap.save_scene(jobs.rotated(), "S2", format="polsarpro")
    (tmp_path / "S2" / "frmap.json").unlink()
    return tmp_path


def told(outcome):
    outcome.succeeded()
    return [line for line in outcome.err.splitlines() if not line.startswith("Dashboard: ")]


def assert_tells(lines, findings):
    """The steps in their order, with every stored finding under the step that made it."""
    logged, codes_by_step = [], {}
    for line in lines:
        if found := FINDING.fullmatch(line):
            logged.append(found.groups())
            codes_by_step[next(reversed(codes_by_step))].append(found[2])
        else:
            codes_by_step[re.match(r"\w+", line)[0]] = []
    assert list(codes_by_step) == list(STEPS)
    assert all(code in codes_by_step[step] for step, code in STEPS.items() if code)
    for (level, code, text), stored in zip(logged, findings, strict=True):
        assert (level, code) == (stored["level"], stored["code"])
        assert text.startswith(stored["text"])


def test_steps_and_findings_are_logged_at_info_and_name_arguments(folder, caplog):
    with caplog.at_level(logging.INFO, logger="frmap"):
        result = frmap.retrieve(frmap.open_scene("S2"), window=20)
    assert {(each.name, each.levelno) for each in caplog.records} == {("frmap", logging.INFO)}
    assert_tells(caplog.messages, json.loads(result.findings))
    assert "use `swap_cross_pol=True`" in caplog.text
    assert "--swap-cross-pol" not in caplog.text


def test_a_decision_is_logged_with_its_statistic_and_threshold(caplog):
    with caplog.at_level(logging.INFO, logger="frmap"):
        frmap.retrieve(jobs.rotated(), window=10)
    (line,) = (line for line in caplog.messages if "[map-trend-only]" in line)
    values = {name: float(value) for name, value in re.findall(r"(\w+) = ([-\d.e]+)", line)}
    assert values["sigmas"] < values["threshold_sigmas"] == 4


def test_the_library_is_silent_and_leaves_logging_alone(capfd, caplog):
    scene, logger = jobs.rotated(), logging.getLogger("frmap")
    frmap.correct(scene, frmap.retrieve(scene))
    assert capfd.readouterr() == ("", "")
    assert caplog.records == []
    assert (logger.level, logger.handlers, logger.propagate) == (logging.NOTSET, [], True)


def test_verbose_tells_the_log_on_the_standard_error_and_names_flags(folder):
    words = ("run", "S2", "--window", 20, "--no-report", "--overwrite")
    verbose = jobs.frmap(*words, "--verbose")
    summary = json.loads((folder / "S2.frmap" / "summary.json").read_text())
    assert_tells(told(verbose), summary["findings"])
    assert "use --swap-cross-pol" in verbose.err
    assert "`" not in verbose.err

    # The quiet run comes second, to show that the first has left no handler behind.
    quiet = jobs.frmap(*words)
    assert told(quiet) == []
    assert quiet.out == verbose.out


def test_an_error_names_a_flag_in_a_command_and_an_argument_in_python(folder):
    jobs.frmap("convert", "S2", "-o", "a.zarr").succeeded()
    jobs.frmap("convert", "S2", "-o", "a.zarr").refused("--overwrite")
    with pytest.raises(frmap.FrmapError, match="`overwrite=True`"):
        frmap.save_scene(jobs.rotated(), "a.zarr")


def test_a_verbose_correction_tells_what_it_removes(folder):
    step, finding = told(jobs.frmap("correct", "S2", "--angle", 3, "-o", "a.zarr", "--verbose"))
    assert step == "Planning the correction"
    assert finding.startswith("  decision [rotation-removed] The rotation, 3° on average")


def test_a_verbose_batch_begins_each_line_with_its_scene(folder):
    jobs.stored(jobs.rotated(), folder / "b.zarr")
    lines = told(jobs.frmap("batch", "S2", "b.zarr", "-o", "out", "--no-report", "--verbose"))
    by_scene = {"S2": [], "b.zarr": []}
    for name, _, rest in (line.partition(": ") for line in lines):
        by_scene[name].append(rest)
    for name, own in by_scene.items():
        (summary,) = folder.glob(f"out/{name.removesuffix('.zarr')}-*/summary.json")
        assert_tells(own, json.loads(summary.read_text())["findings"])
