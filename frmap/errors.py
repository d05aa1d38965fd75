"""What frmap raises and warns with."""

from os import PathLike


class FrmapError(Exception):
    """Bad input. The message names the file, the cause and the remedy."""

    def __init__(
        self, cause: str, remedy: str = "", path: str | PathLike[str] | None = None
    ) -> None:
        # All three go into `args`, so the error survives the trip back from a Dask worker.
        super().__init__(cause, remedy, None if path is None else str(path))
        self.cause, self.remedy, self.path = cause, remedy, path

    def __str__(self) -> str:
        where = f"{self.path}: " if self.path else ""
        return f"{where}{self.cause.rstrip('.')}. {self.remedy}".rstrip()


class ProductError(FrmapError):
    """A file is missing, damaged, or not a quad-pol product."""


class SceneError(FrmapError):
    """The pixels or metadata of a scene cannot give what was asked for."""


class SettingsError(FrmapError):
    """An argument or flag has an impossible value."""


class ModelError(FrmapError):
    """A field or ionosphere model does not cover the place or time, or its file is damaged."""


class OutputError(FrmapError):
    """An output cannot be written."""


class ClusterError(FrmapError):
    """A Dask cluster cannot run the job."""


class FrmapWarning(UserWarning):
    """A result was made, but needs care."""
