import os
import time
from contextlib import suppress
from itertools import count

import psutil
import pytest

from frmap.errors import OutputError
from frmap.storage import atomic_write, write_lock
from frmap.storage.atomic_write import OutputKind, Target
from frmap.storage.locations import Remote, location_of, without_secrets
from tests.jobs import child, contents, in_child, killed_at, mock_s3, names
from tests.storage import children
from tests.storage.children import FOLDER, fill, publish, recover, version


def visible(path):
    found = contents(path) if path.exists() else {}
    return {name: content for name, content in found.items() if not name.startswith(".")}


def can_exchange(folder):
    (folder / "a").mkdir(), (folder / "b").mkdir()
    return atomic_write.rename(folder / "a", folder / "b", exchange=True)


@pytest.mark.parametrize(
    ("way", "earlier"),
    [
        ("rename", None),
        ("rename", {}),
        ("rename", version(1)),
        ("no exchange", version(1)),
        ("current folder", version(1)),
    ],
)
def test_a_kill_at_every_step_loses_nothing(tmp_path, way, earlier):
    has_no_gap = way == "rename" and earlier != {} and can_exchange(tmp_path)
    outcomes = set()
    for step in count():
        path = tmp_path / str(step) / "out"
        (path.parent if earlier is None else path).mkdir(parents=True)
        if earlier:
            fill(path, 1)
        finished = in_child(killed_at, step, path.parent, publish, path, 2, way)
        whole = (earlier or {}, version(2))
        assert visible(path) in whole or not (has_no_gap or "marker" in visible(path))
        if not (visible(path) in whole or finished):
            # The run that mends it is killed as well.
            for again in count(1, 3):
                if in_child(killed_at, again, path.parent, recover, path) is not None:
                    break
                assert visible(path) in whole or "marker" not in visible(path)
        recover(path)
        assert (contents(path) if path.exists() else {}) in whole
        assert names(path.parent) in ([], ["out"])
        outcomes.add(whole.index(visible(path)))
        if finished:
            break
    assert outcomes == {0, 1}


def test_a_live_run_keeps_its_stage_and_a_killed_one_does_not(tmp_path):
    path, flag = tmp_path / "folder" / "out", tmp_path / "flag"
    with child(children.write_for_ever, path, flag) as process:
        while not flag.exists() and process.is_alive():
            time.sleep(0.01)
        (stage,) = path.parent.iterdir()
        publish(path, 1)
        assert contents(stage / ".new") == version(7)
    recover(path)
    assert names(path.parent) == ["out"]
    assert contents(path) == version(1)


def test_of_two_runs_for_one_name_the_later_is_refused(tmp_path):
    def slower():
        with Target(location_of(tmp_path / "out"), FOLDER, False).staged_locally() as stage:
            fill(stage, 1)
            publish(tmp_path / "out", 2)

    with pytest.raises(OutputError, match="already exists"):
        slower()
    assert contents(tmp_path) == {f"out/{name}": text for name, text in version(2).items()}


def test_the_current_folder_stays_the_same_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inode = tmp_path.stat().st_ino
    for number in (1, 2):
        publish(".", number)
        assert contents(tmp_path) == version(number)
    assert tmp_path.stat().st_ino == inode


def test_a_mount_point_is_filled_and_refilled(tmp_path):
    assert in_child(children.publish_on_a_mount, tmp_path) == [version(1), version(2)]


def test_a_link_is_followed_and_permissions_are_kept(tmp_path):
    publish(tmp_path / "real", 1)
    (tmp_path / "real").chmod(0o750)
    (tmp_path / "link").symlink_to("real")
    publish(tmp_path / "link", 2)
    assert contents(tmp_path / "real") == version(2)
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o750


@pytest.mark.parametrize("failure", [KeyboardInterrupt, ZeroDivisionError])
def test_a_failure_leaves_not_even_the_parents(tmp_path, failure):
    def failing():
        with Target(location_of(tmp_path / "a/b/out"), FOLDER, False).staged_locally() as stage:
            fill(stage, 1)
            raise failure

    with pytest.raises(failure):
        failing()
    assert names(tmp_path) == []


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        ("in/scene", "is an input"),
        ("in", "holds the input"),
        ("in/scene/out", "inside the input"),
        ("link/out", "inside the input"),
        ("other", "something other"),
        ("other/mine", "something other"),
        ("other/mine/out", "below the file"),
    ],
)
def test_refusals(tmp_path, output, cause):
    fill(tmp_path / "in" / "scene", 1)
    (tmp_path / "link").symlink_to("in/scene")
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "mine").write_text("notes")
    with pytest.raises(OutputError, match=cause):
        Target(location_of(tmp_path / output), FOLDER, True, [tmp_path / "in" / "scene"])


def test_a_file_does_not_replace_a_folder(tmp_path):
    with pytest.raises(OutputError, match="something other"):
        Target(location_of(tmp_path), OutputKind(lambda _: True), True)


class Killed(BaseException):
    pass


def test_on_s3_a_kill_at_any_request_loses_nothing(monkeypatch):
    def objects():
        return {key.partition("/out/")[2]: s3.cat_file(key) for key in s3.find("data/out")}

    def counted(function, requests, step):
        def request(*arguments, **options):
            if next(requests) >= step:
                raise Killed
            return function(*arguments, **options)

        return request

    with mock_s3() as s3:
        system, outcomes = location_of("s3://data").system, set()
        for step in count(3, 3):
            s3.pipe({f"data/out/{name}": content for name, content in version(1).items()})
            requests, finished = count(), True
            with monkeypatch.context() as patch:
                for name in ("copy", "rm", "put", "pipe_file"):
                    patch.setattr(system, name, counted(getattr(system, name), requests, step))
                try:
                    publish("s3://data/out", 2)
                except Killed:
                    finished = False
            seen = {name: text for name, text in objects().items() if not name.startswith(".")}
            assert seen in (version(1), version(2)) or "marker" not in seen
            with monkeypatch.context() as patch:
                patch.setattr(write_lock.socket, "gethostname", lambda: "another")
                patch.setattr("frmap.storage.write_lock._LAPSE_S", 0)
                recover("s3://data/out")
            outcomes.add((version(1), version(2)).index(objects()))
            s3.rm("data/out", recursive=True)
            if finished:
                break
        assert outcomes == {0, 1}


def test_a_live_claim_on_a_url_is_left_alone(monkeypatch):
    target = Target(place := location_of("memory://claims/out"), FOLDER, False)
    assert isinstance(place, Remote)
    with target.staged_locally() as stage:
        fill(stage, 1)
        recover(place.address)
        monkeypatch.setattr(write_lock.socket, "gethostname", lambda: "another")
        recover(place.address)
    assert {name: (place / name).read() for name in place.files()} == version(1)
    place.remove()


def test_secrets_are_cut_out_in_whatever_pieces_they_are_quoted():
    url = "s3://AKIAEXAMPLE:top/secret@bucket/out?Signature=abc%2Fdef"
    text = f'{url}: bad bucket "AKIAEXAMPLE:top", key secret@bucket, abc/def, hunter22'
    cleaned = without_secrets(text, url, {"token": "hunter22"})
    assert cleaned.startswith("s3://bucket/out: bad bucket")
    assert not any(word in cleaned for word in ("AKIA", "secret", "abc", "hunter"))


@pytest.mark.parametrize("fails", [False, True])
def test_no_stage_is_left_where_an_open_file_cannot_be_deleted(tmp_path, monkeypatch, fails):
    """As on Windows."""
    unlink = os.unlink

    def refusing(path, *, dir_fd=None):
        target = os.stat(path, dir_fd=dir_fd)
        if any(os.path.samestat(target, os.fstat(f.fd)) for f in psutil.Process().open_files()):
            raise PermissionError(13, "The file is being used by another process")
        unlink(path, dir_fd=dir_fd)

    monkeypatch.setattr(os, "unlink", refusing)
    target = Target(location_of(tmp_path / "out"), FOLDER, overwrite=True)
    target.try_out()
    for number in (1, 2):
        with suppress(InterruptedError, OutputError), target.staged_locally() as new:
            new.mkdir()
            fill(new, number)
            if fails:
                raise InterruptedError
        assert names(tmp_path) == ["out"] * (not fails)
