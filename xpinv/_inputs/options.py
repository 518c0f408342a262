"""Checking the arguments that are single numbers, names or flags."""

import operator
from typing import Any

import numpy as np


def integer(name: str, value: Any, *, least: int | None = None) -> int:
    """Return `value` as a Python integer, no smaller than `least`."""
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None:
        raise TypeError(f"{name} must be an integer, not {value!r}. Convert it with int().")
    if least is not None and number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}.")
    return number


def axis_index(name: str, axis: Any, owner: str, shape: tuple[int, ...]) -> int:
    """Return `axis` counted from the front of `shape`."""
    if not shape:
        raise ValueError(f"{owner} is a single number. Pass an array with an axis of samples.")
    number = integer(name, axis)
    if not -len(shape) <= number < len(shape):
        raise ValueError(
            f"{name}={number} does not exist in {owner}, whose shape is {tuple(shape)}. "
            f"Choose from {-len(shape)} to {len(shape) - 1}."
        )
    return number % len(shape)


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(
            f"{name}={value!r} is unknown. Choose from {', '.join(map(repr, options))}."
        )
    return value


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return `value` as a finite Python float above 0."""
    try:
        number = None if isinstance(value, bool | str | bytes) else float(value)
    except (TypeError, ValueError):
        number = None
    if number is None:
        raise TypeError(f"{name} must be one real number, not {value!r}.")
    if not (0 < number < np.inf or (or_zero and number == 0)):
        bound = "0 or more" if or_zero else "above 0"
        raise ValueError(f"{name} must be a finite number, {bound}, not {number}.")
    return number


def flag(name: str, value: Any) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
