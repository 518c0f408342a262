"""The public functions: docstrings, checks, axes, dtypes, blocks and threads."""
