"""The labels of an input, kept so that results can carry them.

base        `Labels`, with what all kinds have in common.
read        Telling a labelled input from an array, and parting it into numbers and labels.
of_pandas   A Series or a DataFrame.
of_tables   A table or a column of polars or Arrow, through narwhals.
of_xarray   A DataArray.

These libraries are optional. Whoever passes one of their objects has imported its library, so none
is loaded before that.
"""
