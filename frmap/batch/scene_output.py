"""Where one scene's result goes: into its folder, or into a parcel that the client unpacks there.

Each result folder holds a stamp with the fingerprint of its input and settings. The stamp is
written with the result, as one output, so the two cannot disagree after a kill.
"""

import json
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from frmap import __version__
from frmap.errors import OutputError
from frmap.results.folder import BATCH_STATE, SUMMARY, recover_result, result_target
from frmap.storage.locations import Location, OnDisk
from frmap.storage.write_errors import write_errors

BATCH_FORMAT_VERSION = 1


class Finished(NamedTuple):
    """An earlier result that has lost nothing since it was written."""

    fingerprint: str
    summary: dict[str, Any]


@dataclass(frozen=True)
class SceneFolder:
    place: Location
    #: Redo what is finished.
    overwrite: bool

    def finished(self) -> Finished | None:
        recover_result(self.place)
        with write_errors(self.place):
            state = read_stamp(self.place / BATCH_STATE) or {}
            if self.overwrite or not isinstance(files := state.get("files"), dict):
                return None
            if files.items() <= file_sizes(self.place).items():
                with suppress(ValueError, KeyError, FileNotFoundError):
                    return Finished(state["fingerprint"], json.loads((self.place / SUMMARY).read()))
        return None

    def staging(self, inputs: list[str]) -> AbstractContextManager[Path]:
        """The folder is checked now, and replaced when the block ends."""
        with write_errors(self.place):
            is_ours = read_stamp(self.place / BATCH_STATE) is not None
        return result_target(self.place, self.overwrite or is_ours, inputs).staged_locally()


@dataclass
class Parcel:
    """It stands in for a `SceneFolder` on a worker that cannot write there."""

    earlier: Finished | None
    inputs: list[str] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict, repr=False)

    def finished(self) -> Finished | None:
        return self.earlier

    @contextmanager
    def staging(self, inputs: list[str]) -> Iterator[Path]:
        with (
            write_errors(OnDisk(Path(tempfile.gettempdir()))),
            tempfile.TemporaryDirectory(prefix="frmap-") as scratch,
        ):
            stage = OnDisk(Path(scratch, "result"))
            yield stage.path
            self.inputs, self.files = (
                inputs,
                {name: (stage / name).read() for name in stage.files()},
            )

    def unpack(self, folder: SceneFolder) -> None:
        if not self.files:
            return
        with folder.staging(self.inputs) as stage:
            for name, content in self.files.items():
                (stage / name).parent.mkdir(parents=True, exist_ok=True)
                (stage / name).write_bytes(content)


def stamp(**content: Any) -> bytes:
    record = {"format_version": BATCH_FORMAT_VERSION, "frmap_version": __version__, **content}
    return f"{json.dumps(record, indent=2, allow_nan=False)}\n".encode()


def read_stamp(file: Location) -> dict[str, Any] | None:
    """None if the file is missing or is not the stamp of a batch."""
    try:
        record = json.loads(file.read())
        version, _ = int(record["format_version"]), record["frmap_version"]
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
    if version > BATCH_FORMAT_VERSION:
        raise OutputError(
            f"has batch format {version}, and this frmap reads up to {BATCH_FORMAT_VERSION}",
            "Upgrade frmap, or write elsewhere.",
            str(file),
        )
    return dict(record)


def file_sizes(folder: Location) -> dict[str, int]:
    return {name: size for name, (size, _) in sorted(folder.files().items())}
