"""Import this before `torch.export.load`, if the saved model calls `approximate` or `omp`.

Such a call is saved as an operator of xpinv's, which this module defines. Nothing else needs it.
"""

from ._run import torch_operator as _operator  # noqa: F401
