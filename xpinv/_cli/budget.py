"""The values of --knots, --rmse and --max-error: a number, or a share."""

import math
from typing import Any, NamedTuple

import click

from .._inputs.options import share


class Budget(NamedTuple):
    """How many knots a signal or a picture may have."""

    amount: float
    is_percentage: bool

    def of(self, n_samples: int) -> int:
        """Return the number of knots. A percentage is rounded, but to at least 1."""
        return (
            max(1, round(self.amount * n_samples / 100)) if self.is_percentage else int(self.amount)
        )


class BudgetType(click.ParamType):  # type: ignore[type-arg]
    """Reads 40 or 5%."""

    name = "budget"

    def convert(self, value: Any, param: Any, ctx: Any) -> Budget:
        """Return the `Budget` for what was typed."""
        text = str(value).strip()
        if not text.endswith("%"):
            try:
                return Budget(click.IntRange(1).convert(value, param, ctx), False)
            except click.BadParameter as error:
                self.fail(
                    f"{error.message} Pass a number of knots, or a share like 5%.", param, ctx
                )
        try:
            amount = float(text[:-1].replace(",", "."))
        except ValueError:
            amount = math.nan
        if not 0 < amount <= 100:
            self.fail(f"{value} is no share above 0% and up to 100%.", param, ctx)
        return Budget(amount, True)


class ErrorType(click.ParamType):  # type: ignore[type-arg]
    """Reads 0.5 or 1%."""

    name = "error"

    def convert(self, value: Any, param: Any, ctx: Any) -> float | str:
        """Return a number, or a share as `approximate` takes it."""
        if "%" not in str(value):
            try:
                return float(click.FloatRange(0).convert(value, param, ctx))
            except click.BadParameter as error:
                self.fail(f"{error.message} Pass one like 0.5, or a share like 1%.", param, ctx)
        try:
            share(self.name, value)
        except (TypeError, ValueError):
            self.fail(f"{value} is no share of the range. Pass one like 1%.", param, ctx)
        return str(value)
