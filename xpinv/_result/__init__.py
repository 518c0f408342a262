"""The objects that users get back: their classes, exports and plots.

Each class of fits is a thin one over a `Model` and its members, which are its arrays by name; see
`_run/members.py`. The other files take those two, so that none has to import such a class.
"""
