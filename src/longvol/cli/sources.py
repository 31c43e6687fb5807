"""FILE with the flags that say how to read it. Reading says on stderr what was read."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from longvol.cli.flags import FileFlags, RegressorFlags, file_option
from longvol.cli.measure import WantedMeasure
from longvol.errors import InputError

if TYPE_CHECKING:
    from longvol.workflows.attempts import Input

_FILE_HELP = "Prices or returns, or - for standard input. By default, the example series."


@dataclass(frozen=True)
class OneFile(FileFlags):
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help=_FILE_HELP, show_default=False)
    ] = None

    @property
    def paths(self) -> list[str]:
        return [] if self.file is None else [self.file]

    def read(
        self, regressors: RegressorFlags | None = None, measure: WantedMeasure | None = None
    ) -> "Input":
        from longvol.cli.reading import read_one

        return read_one(self.file, self, regressors, measure)


@dataclass(frozen=True)
class ManyFiles(FileFlags):
    """FILE... with --all-columns. Use `read_all` if `many`, and else `read`."""

    files: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE]...", help=_FILE_HELP, show_default=False)
    ] = None
    all_columns: Annotated[
        bool, file_option("--all-columns", None, "Take every asset of a wide or long file.")
    ] = False

    @property
    def paths(self) -> list[str]:
        return list(self.files or ())

    @property
    def many(self) -> bool:
        return self.all_columns or len(self.paths) > 1

    def read(
        self, regressors: RegressorFlags | None = None, measure: WantedMeasure | None = None
    ) -> "Input":
        from longvol.cli.reading import read_one

        return read_one(next(iter(self.paths), None), self, regressors, measure, offer_all=True)

    def read_all(
        self,
        regressors: RegressorFlags | None = None,
        measure: WantedMeasure | None = None,
        *,
        quiet: bool = False,
    ) -> "dict[str, Input | InputError]":
        """Each series by name, or the reason why it could not be read."""
        from longvol.cli.reading import read_many

        return read_many(self.paths, self, regressors, measure, self.all_columns, quiet)
