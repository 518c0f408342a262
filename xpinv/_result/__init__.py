"""The objects that users get back: their classes, exports and plots.

`Approximation` is a thin class over a fit's `Model` and its members, which are its arrays by name;
see `_run/members.py`. The other files take those two, so that none has to import the class.
"""
