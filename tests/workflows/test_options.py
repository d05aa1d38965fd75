"""How `retrieve` takes its options, and how messages name them."""

import ast
import inspect
import json
import pickle
import re
from dataclasses import asdict, fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import frmap
from frmap.wording import naming_flags, option
from tests import jobs

pytestmark = pytest.mark.filterwarnings("ignore::frmap.FrmapWarning")

PACKAGE = Path(frmap.__file__).parent


def used_settings(*arguments, **options):
    stored = json.loads(frmap.retrieve(jobs.rotated(), *arguments, **options).settings)
    return frmap.Settings(**stored)


def test_the_signature_shows_every_setting_with_its_default():
    shown = inspect.signature(frmap.retrieve).parameters
    assert {field.name: shown[field.name].default for field in fields(frmap.Settings)} == {
        field.name: field.default for field in fields(frmap.Settings)
    }
    assert all(each.kind is not each.VAR_KEYWORD for each in shown.values())


def test_a_settings_object_is_taken_and_options_override_it():
    settings = frmap.Settings(window=16, sigmas=4, surface="quadratic")
    assert used_settings(settings) == used_settings(settings=settings) == settings
    changed = frmap.Settings(**asdict(settings) | {"window": 50, "step": 25, "sigmas": 3})
    assert used_settings(settings=settings, window=50, sigmas=3.0) == changed
    assert used_settings(settings=frmap.Settings(window=16, step=4), window=20).step == (4, 4)


@pytest.mark.parametrize(
    ("window", "step"), [(30, (15, 15)), (100, (50, 50)), ((20, 7), (10, 7))], ids=str
)
def test_the_default_step_follows_the_window(window, step):
    default = frmap.Settings()
    for settings in (default, replace(default, sigmas=4), pickle.loads(pickle.dumps(default))):
        assert replace(settings, window=window).step == step
    assert used_settings(settings=default, window=window).step == step


def test_a_given_step_stays_even_if_it_is_what_the_default_would_be():
    for given in (frmap.Settings(step=25), replace(frmap.Settings(), step=25)):
        assert replace(given, window=100).step == (25, 25)
        assert used_settings(settings=given, window=100).step == (25, 25)
        assert replace(given, window=100, step=None).step == (50, 50)
        with pytest.raises(frmap.FrmapError, match="step 25x25 does not divide window 30x30"):
            replace(given, window=30)


SCENE, RESULT, PATH = "scene", "result", "path"
#: The arguments that each function needs besides its switches.
NEEDED = {
    "Settings": (),
    "correct": (SCENE, RESULT),
    "estimate": (SCENE,),
    "open_scene": (PATH,),
    "retrieve": (SCENE,),
    "run_batch": (PATH, PATH),
    "save_result": (RESULT, PATH),
    "save_scene": (SCENE, PATH),
    "simulate": (),
    "plot.faraday": (RESULT,),
    "plot.geographic": (RESULT,),
    "plot.tec": (RESULT,),
}


def switches():
    """Every argument of the public interface whose default is True or False."""
    for module, prefix in ((frmap, ""), (frmap.plot, "plot.")):
        for name in module.__all__:
            function = getattr(module, name)
            if inspect.isfunction(function) or is_dataclass(function):
                for each in inspect.signature(function).parameters.values():
                    if isinstance(each.default, bool):
                        yield prefix + name, function, each.name


def test_every_switch_refuses_a_word(tmp_path):
    scene = jobs.rotated()
    given = {SCENE: scene, RESULT: frmap.retrieve(scene), PATH: tmp_path / "a"}
    tried = set()
    for name, function, switch in switches():
        with pytest.raises(frmap.FrmapError, match=f"{switch} cannot be 'no'. Give True or False"):
            function(*(given[each] for each in NEEDED[name]), **{switch: "no"})
        tried.add(name)
    assert tried == set(NEEDED)
    assert jobs.names(tmp_path) == []


@pytest.mark.parametrize("value", ["no", "False", "", 2, 0.5, np.nan, [], np.ones(2)], ids=repr)
def test_what_only_looks_like_a_truth_value_is_refused(value):
    with pytest.raises(frmap.FrmapError, match="screen_interference cannot be"):
        frmap.Settings(screen_interference=value)


@pytest.mark.parametrize("value", [0, 1, np.False_, np.True_], ids=repr)
def test_numbers_and_numpys_truth_values_still_serve_as_switches(value):
    assert frmap.Settings(screen_interference=value).screen_interference is bool(value)


@pytest.mark.parametrize("options", [{"windw": 3}, {"settings": {"window": 3}}])
def test_other_options_are_refused(options):
    with pytest.raises(frmap.FrmapError, match=r"no option 'windw'|Give a frmap\.Settings"):
        frmap.retrieve(jobs.rotated(), **options)


def test_warnings_point_at_the_callers_line():
    with pytest.warns(frmap.FrmapWarning) as caught:
        frmap.retrieve(jobs.rotated().where(lambda scene: scene.azimuth < 20), window=10)
    assert {warning.filename for warning in caught} == {__file__}


def messages():
    """The text in the code that Python users reach. Only commands start or join a cluster."""
    for path in PACKAGE.rglob("*.py"):
        if path.parent.name not in ("cli", "cluster") and path.name != "wording.py":
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            texts = (node for node in nodes if isinstance(node, ast.Constant))
            yield from (str(node.value) for node in texts if node not in docstrings)


def named_options():
    """The arguments of every call of `option`, and of every such field in a finding's sentence."""
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            is_option = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "option"
            if is_option and isinstance(node.args[0], ast.Constant):
                yield node.args[0].value
    yield from re.findall(r"\{option:(\w+)", "\n".join(messages()))


def test_no_message_spells_out_an_option_and_each_option_has_a_flag(monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    flag, text = re.compile(r"(?<![\w-])--[a-z][\w-]*"), "\n".join(messages())
    assert flag.findall(text) == []
    assert re.findall(r"`\w+=[^`]*`|`frmap.with_acquisition`", text) == []
    helps = "".join(jobs.frmap(name, "--help").out for name in ("run", "batch", "correct"))
    with naming_flags():
        named = set(map(option, named_options()))
    assert named > {"--overwrite", "--metadata", "--threads", "--predicted"}
    assert named - set(flag.findall(helps)) == set()


def test_text_from_a_user_that_looks_like_an_argument_is_left_as_it_is(tmp_path):
    jobs.frmap("info", tmp_path / "`step=`.zarr").refused("`step=`.zarr")


def test_the_same_message_in_python_and_on_the_command_line(tmp_path):
    scene = frmap.simulate((100, 100), 5).drop_attrs()
    frmap.save_scene(scene, tmp_path / "a", format="polsarpro")
    (tmp_path / "a" / "frmap.json").unlink()
    assert "use `swap_cross_pol=True`" in " ".join(
        frmap.retrieve(frmap.open_scene(tmp_path / "a")).warnings
    )
    words = (tmp_path / "a", "--no-report", "-o")
    told = [
        jobs.frmap("info", tmp_path / "a", "--json").succeeded(),
        jobs.frmap("run", *words, tmp_path / "run").succeeded(),
        (tmp_path / "run" / "summary.json").read_text(),
    ]
    jobs.frmap("batch", *words, tmp_path / "batch").succeeded()
    for text in (*told, (tmp_path / "batch" / "results.csv").read_text()):
        assert "use --swap-cross-pol" in text
        assert "`" not in text


def test_the_help_of_batch_leaves_out_what_names_one_scene(monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    listed = jobs.frmap("batch", "--help").succeeded()
    assert "Lines and samples to keep" in listed
    assert not re.search("--(hh|hv|vh|vv|mask)", listed)


def test_a_batch_takes_a_settings_object_too(tmp_path):
    scene, settings = jobs.stored(jobs.rotated(), tmp_path / "a.zarr"), frmap.Settings(sigmas=4)
    table = frmap.run_batch(scene, tmp_path / "out", report=False, settings=settings, window=16)
    stored = json.loads(frmap.open_result(tmp_path / "out" / table.folder[0]).settings)
    assert frmap.Settings(**stored) == frmap.Settings(sigmas=4, window=16)
