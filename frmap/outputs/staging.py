"""Outputs appear whole or not at all, and never take the place of anything unasked."""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

from frmap.errors import OutputError


@dataclass(frozen=True)
class Target:
    """A place to write, checked when it is made, so that a refusal comes before the work."""

    path: Path
    overwrite: bool
    #: Whether what is at a path is wholly an earlier output of this kind.
    replaceable: Callable[[Path], bool]
    inputs: Iterable[str | None] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", self.path.expanduser().resolve())
        self._check()

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """A hidden path beside the target to write to; it takes the target's place on success."""
        stage = self.path.with_name(f".{self.path.name}.partial-{uuid4().hex[:8]}")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            stage.mkdir()
            yield stage / self.path.name
            self._check()
            if self.path.is_dir():
                self.path.rename(stage / ".replaced")
            (stage / self.path.name).replace(self.path)
        except OSError as failure:
            raise OutputError(
                f"cannot be written ({failure.strerror or failure})",
                "Check the free space and the permissions.",
                self.path,
            ) from failure
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    def _check(self) -> None:
        for source in filter(None, self.inputs):
            if Path(source).resolve().is_relative_to(self.path):
                raise OutputError("is or holds the input", "Choose another name.", self.path)
        if not os.path.lexists(self.path) or (self.path.is_dir() and not any(self.path.iterdir())):
            return
        if not self.overwrite:
            raise OutputError(
                "already exists", "Choose another name, or pass --overwrite.", self.path
            )
        if not self.replaceable(self.path):
            raise OutputError(
                "holds something that frmap did not write there, so it is not overwritten",
                "Choose another name, or remove it yourself.",
                self.path,
            )
