"""Array tools that behave alike on every back end.

This is the only numerical package that may name a back end.
"""
