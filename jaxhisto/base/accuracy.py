"""The warning that a result may be wrong."""

import inspect
import warnings

USE_64_BITS = (
    'switch on 64 bits with jax.config.update("jax_enable_x64", True) before building the mesh'
)
_NOT_THE_CALLER = ("jaxhisto", "jax", "contextlib")


class AccuracyWarning(RuntimeWarning):
    """The result may miss the stated accuracy. The message says why, and what to do."""


def warn_of_accuracy(message: str) -> None:
    """Give an `AccuracyWarning`."""
    warn_at_caller(message, AccuracyWarning)


def warn_at_caller(message: str, category: type[Warning]) -> None:
    """Warn at the line of the user's that called the library."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_CALLER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
