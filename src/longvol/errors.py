"""The exception and the warning that users see."""

import sys
import warnings


class InputError(ValueError):
    """The data, a parameter or an option cannot be used. The message names the cause and fix."""


class AbsentAttribute(InputError, AttributeError):
    """A property that this model lacks. `hasattr` and debuggers expect an AttributeError."""


class ConvergenceWarning(UserWarning):
    """A fit failed, or a sampler's chains cannot be trusted."""


def warn_of_convergence(message: str) -> None:
    """Point at the user's line, however many of our calls lie between."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("longvol."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ConvergenceWarning, level)
