"""Checking the arguments that are single numbers, names or flags."""

import contextlib
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Axis: TypeAlias = int | str  # Its number, or the name of a dimension.
GridAxes: TypeAlias = tuple[Axis, Axis] | tuple[Axis, Axis, Axis]
Boundary: TypeAlias = str | Sequence[str]  # One name, or one for each axis of a grid.


class Share(NamedTuple):
    """An error target as a part of each signal's own range."""

    of_one: float  # 0.01 for "1%"


def integer(name: str, value: Any, *, least: int | None = None) -> int:
    """Return `value` as a Python integer, no smaller than `least`."""
    number = None
    if not isinstance(value, bool):  # Python would take True for 1.
        with contextlib.suppress(TypeError):
            number = operator.index(value)
    if number is None:
        is_numeric = str(value).strip().isdecimal() or hasattr(value, "__int__")
        way_out = "Convert it with int()." if is_numeric else "Pass a whole number."
        raise TypeError(f"{name} must be an integer, not {value!r}. {way_out}")
    if least is not None and number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}.")
    return number


def knot_count(value: Any, *, least: int | None = None) -> int:
    """Do as `integer` for `n_knots`, which users may take for a share, or leave to us."""
    if isinstance(value, str) and not value.strip().isdecimal():
        way_out = (
            "To have the count chosen, leave it out and pass rmse or max_error, or call "
            "xpinv.segment. xpinv.error_curve gives the error for each count."
        )
        if "%" in value:
            way_out = "For a share of n samples or pixels, pass round(share * n)."
        raise TypeError(f"n_knots must be an integer, not {value!r}. {way_out}")
    if isinstance(value, float) and 0 < value < 1:
        raise TypeError(
            f"n_knots must be an integer, not {value!r}. "
            f"For a share of n samples or pixels, pass round({value} * n)."
        )
    return integer("n_knots", value, least=least)


def axis_index(name: str, axis: Any, owner: str, shape: tuple[int, ...]) -> int:
    """Return `axis` counted from the front of `shape`, the shape of the argument `owner`."""
    if not shape:
        raise ValueError(f"{owner} is a single number. Pass an array with an axis of samples.")
    number = integer(name, axis)
    ndim = len(shape)
    if not -ndim <= number < ndim:
        raise ValueError(
            f"{name}={number} does not exist in {owner}, whose shape is {tuple(shape)}. "
            f"Choose from {-ndim} to {ndim - 1}."
        )
    return number % ndim


def axis_indices(name: str, axes: Any, owner: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Do as `axis_index` for each of several distinct `axes`."""
    numbers = tuple(axis_index(name, axis, owner, shape) for axis in axes)
    if not numbers:
        raise ValueError(f"{name} is empty. Name at least one axis of {owner}.")
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"{name}={tuple(axes)} names an axis of {owner} twice. Name each once.")
    return numbers


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(repr(option) for option in options)
        raise ValueError(f"{name}={value!r} is unknown. Choose from {listed}.")
    return value


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return `value` as a finite Python float above 0. `or_zero` allows 0 too."""
    number = None
    if not isinstance(value, bool | str | bytes):  # `float` would convert these too.
        with contextlib.suppress(TypeError, ValueError):
            number = float(value)
    if number is None:
        raise TypeError(f"{name} must be one real number, not {value!r}.")
    is_large_enough = number >= 0 if or_zero else number > 0
    if not (is_large_enough and number < math.inf):
        bound = "0 or more" if or_zero else "above 0"
        raise ValueError(f"{name} must be a finite number, {bound}, not {number}.")
    return number


def share(name: str, text: str) -> Share:
    """Return the share that a text like "1%" or "0,5 %" stands for."""
    number, sign, rest = text.strip().partition("%")
    percentage = None
    with contextlib.suppress(ValueError):
        percentage = float(number.replace(",", "."))
    if percentage is None or not sign or rest:
        raise TypeError(
            f"{name} must be one real number, or a share of the range like '1%', not {text!r}."
        )
    if not 0 <= percentage < math.inf:
        raise ValueError(f"{name} must be a finite share, 0% or more, not {text!r}.")
    return Share(percentage / 100)


def flag(name: str, value: Any) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
