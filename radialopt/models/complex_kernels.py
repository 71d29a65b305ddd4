"""Products of complex numbers, for use within kernels."""

from radialopt.validation.jit import inner_kernel


@inner_kernel
def dot(one: complex, other: complex) -> float:
    return one.real * other.real + one.imag * other.imag


@inner_kernel
def scaled(value: complex, factor: float) -> complex:
    """Numba would make the factor complex first, and multiply twice as much."""
    return complex(value.real * factor, value.imag * factor)
