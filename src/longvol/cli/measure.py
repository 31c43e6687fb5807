"""Which measure a command reads from its file, given --measure and its models."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from longvol.cli.flags import refuse_unused
from longvol.errors import InputError

if TYPE_CHECKING:
    from longvol.api.model import Model


@dataclass(frozen=True)
class WantedMeasure:
    name: str = "range"
    required: bool = False
    """Whether a file without it is an error, rather than a note."""

    @classmethod
    def if_any(cls, flag: str | None) -> "WantedMeasure | None":
        """What --measure names, or else the range where the file has one."""
        if flag is None:
            return cls()
        return None if flag.strip().lower() == "none" else cls(flag, required=True)

    @classmethod
    def by(cls, models: "Iterable[Model]", flag: str | None) -> "WantedMeasure | None":
        """What these models read, given --measure."""
        from longvol.workflows.lineup import needs_measure, reads_measure

        wanted, readers = cls.if_any(flag), [one for one in models if reads_measure(one)]
        if not readers:
            reason = "without a model that reads one, such as R-EGARCH or LOG-HAR"
            refuse_unused(reason, measure=flag if wanted else None)
            return None
        needy = [one.name for one in readers if needs_measure(one)]
        if needy and wanted is None:
            raise InputError(
                f"{needy[0]} needs a measure of each day's variance. Use --measure range or "
                "--measure COLUMN, or a model of returns alone."
            )
        return cls(wanted.name, required=True) if needy and wanted else wanted
