"""Import this before `torch.export.load`, if the saved model holds a step of xpinv's.

Those are `approximate`, `omp`, sparse solves, and every call of an export with ``strict=True``.
This module defines their operator.
"""

from ._run import torch_operator as _operator  # noqa: F401
