"""Blocks for the tests of single steps, which work on signals as they are."""

from dataclasses import replace

from xpinv._arrays.namespaces import namespace
from xpinv._inputs.blocks import make_block
from xpinv._search.sites import Sites


def unscaled_block(space, signals, weights=None):
    """Return the block of `signals` (channels, batch, n), neither centred nor scaled."""
    block, _ = make_block(space, signals, weights, signals.dtype)
    xp = namespace(signals)
    if block.is_kept is not None:
        signals = xp.where(block.is_kept, signals, 0.0)
    return replace(block, signals=signals, weights=block.weights if weights is None else weights)


def scorer_of(kind, block, **options):
    """Return a `LinearScorer` or a `GeneralScorer` for `block`."""
    return kind(block, Sites.of(block), **options)
