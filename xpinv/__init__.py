"""Turn a signal or an image, or a million at once, into a few well-placed knots.

xpinv implements Plonka, Hoffmann and Weickert, *Pseudo-inverses of difference matrices and
their application to sparse signal approximation*, on any Array API back end.
"""

from ._api.approximate import approximate
from ._api.compress import compress, decompress
from ._api.concat import concat
from ._api.error_curve import error_curve
from ._api.fit_values import fit_values
from ._api.from_knots import from_knots
from ._api.inpaint import inpaint
from ._api.load import load
from ._api.omp import omp, omp_path
from ._api.operators import biharmonic, laplace, pinv
from ._api.psnr import psnr
from ._api.segment import segment
from ._api.to_numpy import to_numpy
from ._arrays.backends import backend
from ._result.approximation import Approximation
from ._result.grid_approximation import GridApproximation
from ._result.linear_maps import DifferenceOperator, PseudoInverse
from ._result.path import PursuitPath
from ._result.segmentation import Segmentation
from ._result.sparse_inverse import SparsePseudoInverse

__version__ = "0.1.0"

__all__ = [
    "Approximation",
    "DifferenceOperator",
    "GridApproximation",
    "PseudoInverse",
    "PursuitPath",
    "Segmentation",
    "SparsePseudoInverse",
    "approximate",
    "backend",
    "biharmonic",
    "compress",
    "concat",
    "decompress",
    "error_curve",
    "fit_values",
    "from_knots",
    "inpaint",
    "laplace",
    "load",
    "omp",
    "omp_path",
    "pinv",
    "psnr",
    "segment",
    "to_numpy",
]
