"""Static types for arrays and their namespaces, after the Array API standard.

The protocols hold only what the standard has. So mypy reports a typo, and also a method such as
`array.sum()`, which NumPy has and another back end may lack.
"""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, Protocol, TypeAlias

from numpy.typing import NDArray

Device: TypeAlias = Any  # The standard promises only that devices and dtypes can be compared.
DType: TypeAlias = Any

# An array that is known to be NumPy's, so that all of NumPy applies to it.
HostArray: TypeAlias = NDArray[Any]

# An array with the members of its own library, whichever that is. Users pass and get these, and
# the code that tells the libraries apart takes them.
AnyArray: TypeAlias = Any


class Array(Protocol):
    """An array of any back end."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def ndim(self) -> int: ...
    @property
    def dtype(self) -> DType: ...

    def __getitem__(self, key: Any, /) -> "Array": ...

    # The operands are arrays or Python numbers. NumPy's own types fit nothing narrower than `Any`.
    def __neg__(self) -> "Array": ...
    def __add__(self, other: Any, /) -> "Array": ...
    def __sub__(self, other: Any, /) -> "Array": ...
    def __mul__(self, other: Any, /) -> "Array": ...
    def __truediv__(self, other: Any, /) -> "Array": ...
    def __floordiv__(self, other: Any, /) -> "Array": ...
    def __mod__(self, other: Any, /) -> "Array": ...
    def __pow__(self, other: Any, /) -> "Array": ...
    def __matmul__(self, other: Any, /) -> "Array": ...
    def __radd__(self, other: float, /) -> "Array": ...
    def __rsub__(self, other: float, /) -> "Array": ...
    def __rmul__(self, other: float, /) -> "Array": ...
    def __rtruediv__(self, other: float, /) -> "Array": ...
    def __rpow__(self, other: float, /) -> "Array": ...

    def __invert__(self) -> "Array": ...
    def __and__(self, other: Any, /) -> "Array": ...
    def __or__(self, other: Any, /) -> "Array": ...
    def __xor__(self, other: Any, /) -> "Array": ...
    def __lshift__(self, other: Any, /) -> "Array": ...
    def __rshift__(self, other: Any, /) -> "Array": ...

    # With `Any` beside it, a mask is still checked, and NumPy's narrower type for masks fits.
    def __lt__(self, other: Any, /) -> "Array | Any": ...
    def __le__(self, other: Any, /) -> "Array | Any": ...
    def __gt__(self, other: Any, /) -> "Array | Any": ...
    def __ge__(self, other: Any, /) -> "Array | Any": ...
    def __eq__(self, other: Any, /) -> "Array": ...  # type: ignore[override]
    def __ne__(self, other: Any, /) -> "Array": ...  # type: ignore[override]

    # Each of these reads a value, and so waits for the device.
    def __bool__(self) -> bool: ...
    def __int__(self) -> int: ...
    def __float__(self) -> float: ...


Operand: TypeAlias = Array | float


class RowAxis(NamedTuple):
    """Tells `_compile` along which axis of an array the rows of the batch lie, if not the last."""

    axis: int | None


SampleArray: TypeAlias = Annotated[Array, RowAxis(-2)]  # (..., batch, n)
SharedArray: TypeAlias = Annotated[Array, RowAxis(None)]  # the same for all rows

_Function: TypeAlias = Callable[..., Array]
_Unary: TypeAlias = Callable[[Array], Array]
_Binary: TypeAlias = Callable[[Operand, Operand], Array]


class Namespace(Protocol):
    """The part of the standard's namespace that xpinv uses. By convention it is called `xp`."""

    __name__: str
    fft: Any
    linalg: Any

    # Types
    bool: DType
    int8: DType
    int32: DType
    float32: DType
    float64: DType
    complex64: DType
    complex128: DType
    finfo: Callable[[DType], Any]
    iinfo: Callable[[DType], Any]
    isdtype: Callable[[DType, str], Any]
    result_type: Callable[..., DType]
    astype: _Function

    # New arrays
    arange: _Function
    asarray: _Function
    empty: _Function
    eye: _Function
    full: _Function
    full_like: _Function
    ones: _Function
    ones_like: _Function
    zeros_like: _Function

    # Entry by entry
    abs: _Unary
    ceil: _Unary
    cos: _Unary
    floor: _Unary
    imag: _Unary
    isfinite: _Unary
    isinf: _Unary
    isnan: _Unary
    log: _Unary
    log10: _Unary
    log2: _Unary
    real: _Unary
    round: _Unary
    sin: _Unary
    sqrt: _Unary
    maximum: _Binary
    minimum: _Binary
    where: Callable[[Array, Operand, Operand], Array]

    # Along an axis
    all: _Function
    any: _Function
    argmax: _Function
    argsort: _Function
    count_nonzero: _Function
    cumulative_sum: _Function
    max: _Function
    mean: _Function
    min: _Function
    nonzero: Callable[[Array], tuple[Array, ...]]
    searchsorted: _Function
    sort: _Function
    sum: _Function

    # Rearranging
    broadcast_to: _Function
    concat: _Function
    flip: _Function
    matrix_transpose: _Unary
    moveaxis: _Function
    permute_dims: _Function
    reshape: _Function
    squeeze: _Function
    stack: _Function
    take: _Function
