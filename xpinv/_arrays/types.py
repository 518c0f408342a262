"""Type aliases. The Array API standard has no static types yet."""

from typing import Any, TypeAlias

Array: TypeAlias = Any
Device: TypeAlias = Any
DType: TypeAlias = Any
Namespace: TypeAlias = Any
