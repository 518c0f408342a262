"""Fitting each row between its own first and last observed sample, as free ends ask."""

from .._splines.block import Block
from .._splines.spline import Fit
from .groups import Fitter


def in_own_extents(block: Block, fitter: Fitter) -> Fit:
    """Return `fitter(block)`. With free ends, the gaps around a row do not change its fit."""
    return fitter(block)
