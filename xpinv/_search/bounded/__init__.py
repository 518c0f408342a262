"""A broken line with few knots that stays within a bound of every sample.

The bound makes a *tube* around the samples, and the line is a *path* through it. A path with few
knots is a shortest one, which a beam search finds in one pass over the samples. docs/search.md has
the outline. Read the files in this order:

    lines.py         the entry, which takes care of rounding
    fewest_knots.py  a first path, and the passes that shorten it
    tube.py          the tube of the samples, and a path through it
    beam.py          the search along one lane: a stretch of a row between two fixed knots
    lanes.py         cutting rows into lanes, and joining what is found in them
    corridor.py      a tube of few sites around a path, in which the later passes search
    rings.py         periodic ends

Knots are sites, as in `sites.py`.
"""
