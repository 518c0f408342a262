"""Trend breaks for `segment`. docs/search.md has the outline.

The fit is a broken line with free ends, whose knots may lie between the samples. `_search/` finds
good knots on samples. This folder picks the best of those and of other candidates, and moves them
to where two pieces cross.

Notation
--------
x, y, w  The ascending positions, which may repeat, the scaled signal, and the weights.
k        The number of breaks.
tⱼ, vⱼ   The position of knot j and the value there. Knots 0 and k + 1 are the ends.
piece    Piece j holds the samples with tⱼ ≤ x < tⱼ₊₁. The last one holds its end too.
z        A piece's own coordinate, from 0 at its start to 1 at its end.
cell     The stretch between two neighbouring samples.

Knots are floats (k + 2, batch). All rows of such an array have the same count, unless it is said
to be *padded*: then unused slots repeat the last knot.

Files
-----
find_breaks   The entry. Read it first.
trend         The loss and the constraints, and what is asked about the count.
samples       The samples of some rows, and where their breaks may go.
pieces        The least-squares line at given knots.
moves         The best place for each break between its neighbours.
newton        A Gauss-Newton step for all breaks at once.
polish        Those two in turn, until nothing is gained.
on_samples    Knots from `_search/`, for a given count or along a ladder of counts.
candidates    The places among which breaks are picked.
paths         Picking them, by dynamic programming.
given_count   The search for a given number of breaks.
criterion     The score that weighs the error against the count.
chosen_count  The search for that number.
constraints   Values that have a shape, and meet given points.
shapes        Breaks for a shape.
huber         Outliers.
bootstrap     Intervals.
lines         Evaluating a finished fit.
"""
