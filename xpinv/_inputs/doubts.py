"""Warnings about input that is valid, but hardly what was meant."""

import inspect
import warnings
from typing import Any

from .labels.base import Labels
from .labels.of_pandas import PandasLabels
from .problem import Problem

# Signals of so few samples are in doubt, if another axis is so many times as long.
_MOST_SAMPLES_IN_DOUBT = 3
_FAR_LONGER = 5


def axis_to_turn_to(shape: tuple[int, ...], axis: int, budget: int | None) -> int | None:
    """Return the axis along which the samples more likely run, or None if `axis` is plausible.

    A `budget` that the few samples along `axis` can fill shows that they were meant.
    """
    n = shape[axis]
    if n > _MOST_SAMPLES_IN_DOUBT or (budget is not None and budget <= n):
        return None
    longest = max(range(len(shape)), key=shape.__getitem__)
    return longest if shape[longest] >= _FAR_LONGER * max(n, 2) else None


def warn_if_lying_down(problem: Problem, name: str, budget: Any) -> None:
    """Warn of many signals with fewer samples than knots."""
    if budget is None or problem.model.grid or problem.model.matrix is not None:
        return
    shape = tuple(problem.signals.shape)
    axis = problem.model.layout.axis
    better = axis_to_turn_to(shape, axis, int(budget))
    if better is not None:
        _warn(
            f"signals has shape {shape} with its samples along axis {axis}, so each signal has "
            f"only {shape[axis]}, fewer than {name}={budget}. If the samples run along axis "
            f"{better}, pass axis={better}."
        )


def warn_of_stacked_signals(labels: Labels | None, axis: int) -> None:
    """Warn if an index like (id, time) chains several signals into one. (year, month) does not."""
    if not isinstance(labels, PandasLabels) or labels.axes[axis].nlevels < 2:
        return
    index = labels.axes[axis].remove_unused_levels()
    first, second = index.levels[:2]
    level = 1 if first.inferred_type in ("datetime64", "date", "period") else 0
    ids = (first, second)[level]
    is_text = all(isinstance(label, str) for label in ids)
    if is_text and 1 < len(ids) < len(index):
        name = level if ids.name is None else ids.name
        _warn(
            f"The index of signals has {len(ids):,} labels in its level {name!r}, and all their "
            f"rows are taken as one signal. For a signal for each, pass signals.unstack({name!r})."
        )


def _warn(message: str) -> None:
    """Warn at the first line outside xpinv, however many of its functions lie between."""
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("xpinv."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)
