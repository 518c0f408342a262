"""Choosing knots for `approximate`. docs/search.md has the method, the derivations and a glossary.

Read in this order:

    find_knots.py   the entry: a budget, or an error target
    budget.py       the search for a given number of knots, which follows `schedule.py`
    rounds.py       one round that inserts, removes or respaces knots
    scoring/        the gain of inserting or moving one knot, and the cost of removing one

`sites.py` says where a knot may go, and `slots.py` how the knots of a batch are stored.
"""
