"""Choosing knots for `approximate`. docs/search.md has the method, the derivations and a glossary.

A call with a budget passes through these, in this order:

    find_knots.py     the entry: a budget, or an error target
    extents.py        with free ends, sets aside the gaps around each row
    scorer_choice.py  gives each row to the scorer that suits it
    budget.py         the search for a given number of knots, which follows `schedule.py`
    rounds.py         one round that inserts, removes or respaces knots
    scoring/          the gain of inserting or moving one knot, and the cost of removing one

A bound on a broken line goes to `bounded/` instead.

A *row* is one signal of the batch. In an array of knots, the rows run along the last axis; see
`slots.py`. A *site* is a sample on which a knot may go; see `sites.py`.
"""
