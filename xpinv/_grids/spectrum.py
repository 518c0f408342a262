"""The eigenvectors of L on a grid, and products with its pseudo-inverse.

Each eigenvector is a product of one wave for each axis: a cosine of the DCT-II if the axis is
mirrored, and a cosine or a sine of the DFT if it is periodic. Its eigenvalue is -λᵖ, where

    λ = Σ (2 sin θ)²  over the axes.

Wave k of an axis with n pixels has θ = kπ/n if that is periodic, and else θ = kπ/(2n).
"""

import math
from collections.abc import Sequence

from .._arrays.namespaces import namespace
from .._arrays.ops import add_all, arange, cast, divide_or_zero, indices, is_float32, whole_power
from .._arrays.slicing import pad
from .._arrays.types import Array
from .._operators import spectra
from .grid import Grid, along, part


def summed_eigenvalues(grid: Grid, waves: Sequence[Array]) -> Array:
    """Return λ for all products of the `waves` of each axis, whose numbers are given as floats."""
    terms = []
    for axis in grid.axes:
        of_laplace = spectra.eigenvalues(waves[axis], grid.shape[axis], 1, grid.periodic[axis])
        terms.append(along(0 - of_laplace, axis))
    return add_all(terms)


def eigenvalues(grid: Grid, like: Array) -> Array:
    """Return the eigenvalues of L in the shape of the grid, by the numbers of their waves."""
    waves = [arange(0, n, like) for n in grid.shape]
    return 0 - whole_power(summed_eigenvalues(grid, waves), grid.power)


def inverse_times(grid: Grid, images: Array) -> Array:
    """Return L⁺ times `images`, in O(N log N)."""
    basis = Eigenbasis(grid, images)
    return basis.images(basis.inverse_eigenvalues() * basis.spectra(images))


class Eigenbasis:
    """An orthonormal basis of real eigenvectors. The constant comes first along each axis."""

    def __init__(self, grid: Grid, like: Array) -> None:
        self.grid = grid
        self._transforms = [_Transform(grid, axis, like) for axis in grid.long_axes]
        waves = [_waves_in_order(n, like) for n in grid.shape]
        self.summed_eigenvalues = summed_eigenvalues(grid, waves)  # λ

    def spectra(self, images: Array) -> Array:
        """Return the coefficients of `images` in this basis, which have the same shape."""
        for transform in self._transforms:
            images = transform.forward(images)
        return images

    def images(self, spectra: Array) -> Array:
        """Undo `spectra`."""
        for transform in self._transforms:
            spectra = transform.backward(spectra)
        return spectra

    def inverse_eigenvalues(self, shift: float = 0.0) -> Array:
        """Return those of L⁺, with λ + `shift` in place of λ. That of the constant is 0."""
        inverse = divide_or_zero(
            -1.0, whole_power(self.summed_eigenvalues + shift, self.grid.power)
        )
        return inverse * cast(self.summed_eigenvalues > 0, inverse)


def _waves_in_order(n: int, like: Array) -> Array:
    """Return the wave of each coefficient of a `_Transform`: 0, ..., n/2, then n - 1 downwards."""
    k = arange(0, n, like)
    return namespace(like).where(k <= n // 2, k, n + n // 2 - k)


class _Transform:
    """The orthonormal transform along one axis, by one real FFT of its own length.

    On a periodic axis, the coefficients are the real and the imaginary parts of that FFT.

    On a mirrored axis, the even pixels are followed by the odd ones backwards. Let V be the FFT of
    that. Then exp(-iπk/2n) V[k] has cosine coefficient k as its real part, and minus coefficient
    n - k as its imaginary part (Makhoul, 1980).
    """

    def __init__(self, grid: Grid, axis: int, like: Array) -> None:
        xp = namespace(like)
        n = grid.shape[axis]
        self._n = n
        self._axis = axis
        self._is_mirrored = not grid.periodic[axis]
        self._complex = xp.complex64 if is_float32(like) else xp.complex128

        # V[0] and V[n/2] are real already. Each other V[k] stands for its conjugate too.
        k = arange(0, n // 2 + 1, like)
        is_paired = cast((k > 0) & (2 * k < n), k)
        sizes = xp.sqrt(1 + is_paired)
        angles = is_paired * k * (-math.pi / (2 * n) if self._is_mirrored else 0.0)
        self._factors = along(self._joined(sizes * xp.cos(angles), sizes * xp.sin(angles)), axis)

    def forward(self, x: Array) -> Array:
        xp = namespace(x)
        n = self._n
        axis = self._axis
        if self._is_mirrored:
            odd = xp.flip(x[part(axis, 1, n, 2)], axis=axis)
            x = xp.concat([x[part(axis, 0, n, 2)], odd], axis=axis)
        waves = xp.fft.rfft(x, axis=axis, norm="ortho") * self._factors
        paired = xp.imag(waves)[part(axis, 1, (n + 1) // 2)]
        return xp.concat([xp.real(waves), paired], axis=axis)

    def backward(self, coefficients: Array) -> Array:
        xp = namespace(coefficients)
        n = self._n
        axis = self._axis
        real = coefficients[part(axis, 0, n // 2 + 1)]
        paired = coefficients[part(axis, n // 2 + 1, n)]
        waves = self._joined(real, pad(paired, 1, 1 - n % 2, axis=axis))
        waves *= 1 / self._factors
        x = xp.fft.irfft(waves, n=n, axis=axis, norm="ortho")
        if not self._is_mirrored:
            return x
        pixel = indices(n, x)
        place = xp.where(pixel % 2 == 0, pixel // 2, n - 1 - pixel // 2)
        return xp.take(x, place, axis=x.ndim + axis)

    def _joined(self, real: Array, imaginary: Array) -> Array:
        """Return real + i imaginary."""
        xp = namespace(real)
        number = xp.astype(imaginary, self._complex)
        number *= 1j
        number += xp.astype(real, self._complex)
        return number
