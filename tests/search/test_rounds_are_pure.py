"""A round is a function from arrays to arrays, so that a compiler can trace it."""

import ast
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from xpinv._arrays.namespaces import working_on_the_host
from xpinv._search import lobes, rounds
from xpinv._search.scoring.general import GeneralScorer
from xpinv._search.scoring.linear import LinearScorer
from xpinv._splines.space import Space

from ..blocks import scorer_of, unscaled_block
from ..test_package import ROOT

ROUNDS = {
    "insert": lambda scorer, knots: rounds.insert_knots(scorer, knots, 7, 7, 0.3),
    "remove": lambda scorer, knots: rounds.remove_knots(scorer, knots, 3, 3),
    "move": lambda scorer, knots: scorer.move_knots(knots, 0.3),
    "respace": rounds.respace_knots,
    "spread": lambda scorer, knots: lobes.spread_evenly(scorer.sites, 3, 3),
    "lobes": lambda scorer, knots: lobes.knots_in_lobes(scorer, knots, 5, 5),
}
SCORERS = {
    "linear": (LinearScorer, Space(40, 1, False), False),
    "cubic": (GeneralScorer, Space(40, 3, False), False),
    "cubic from row sums": (partial(GeneralScorer, row_sums=True), Space(40, 3, False), False),
    "periodic with weights": (GeneralScorer, Space(40, 1, True), True),
}
CASES = [(r, s) for r in ROUNDS for s in SCORERS if (r, s) != ("lobes", "linear")]


def arrays_in(value):
    """Yield the arrays that an object holds, at any depth."""
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from arrays_in(item)
    elif type(value).__module__.startswith("xpinv") and not hasattr(value, "__name__"):
        yield from arrays_in(list(vars(value).values()))


@pytest.mark.parametrize(("round_name", "scorer_name"), CASES)
def test_a_round_changes_nothing(rng, round_name, scorer_name):
    kind, space, weighted = SCORERS[scorer_name]
    signals = rng.normal(size=(2, 3, 40)).cumsum(-1) / 8
    weights = rng.random(signals.shape) if weighted else None
    knots = np.sort(rng.permuted(np.tile(np.arange(40), (3, 1)), axis=1)[:, :5]).T.copy()
    with working_on_the_host():
        scorer = scorer_of(kind, unscaled_block(space, signals, weights))
        held = list(arrays_in(scorer))
        for array in [knots, *held]:
            array.flags.writeable = False
        first = ROUNDS[round_name](scorer, knots)
        again = ROUNDS[round_name](scorer, knots)
    assert_array_equal(again, first)
    assert list(map(id, arrays_in(scorer))) == list(map(id, held))  # Nothing has been cached.


@pytest.mark.backends("jax")
@pytest.mark.parametrize(("round_name", "scorer_name"), CASES)
def test_a_round_can_be_traced(xp, rng, round_name, scorer_name):
    import jax

    kind, space, weighted = SCORERS[scorer_name]

    def traced(signals, knots):
        block = unscaled_block(space, signals, abs(signals) if weighted else None)
        return ROUNDS[round_name](scorer_of(kind, block), knots)

    signals = xp.asarray(rng.normal(size=(2, 3, 40)))
    found = jax.eval_shape(traced, signals, xp.asarray(np.zeros((5, 3), int)))
    assert found.shape == ({"insert": 7, "remove": 3, "spread": 3}.get(round_name, 5), 3)


def functions_in(path):
    tree = ast.parse(path.read_text("utf-8"))
    return [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]


SEARCH = [ROOT / "_search" / f"{name}.py" for name in ("rounds", "lobes", "independence", "sites")]
SEARCH += ROOT.glob("_search/scoring/*.py")


def test_no_round_has_a_closure_or_a_cached_property():
    for path in [*SEARCH, *ROOT.glob("_splines/*.py")]:
        for function in functions_in(path):
            inner = [n for n in ast.walk(function) if isinstance(n, ast.FunctionDef | ast.Lambda)]
            assert inner == [function], f"{path.name}: {function.name}"
            assert "cached_property" not in map(ast.unparse, function.decorator_list)


def test_only_what_runs_between_rounds_skips_work_by_its_values():
    functions = [function for path in SEARCH for function in functions_in(path)]
    skipping = {f.name for f in functions if "marks_nothing" in ast.unparse(f)}
    assert skipping == {"squared_error", "fit"}
