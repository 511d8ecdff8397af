"""Affine expressions in real variables, with real or complex coefficients."""

from collections.abc import Iterable
from typing import Any

from hybridopf.numerics.arrays import Floats


class Affine:
    """constant + Σ terms[j] · x[j]. It is never changed once it is made."""

    __slots__ = "constant", "terms"
    __array_ufunc__ = None  # so that a numpy number times an expression is an expression

    def __init__(self, terms: dict[int, Any] | None = None, constant: Any = 0.0) -> None:
        self.terms, self.constant = terms or {}, constant

    def __add__(self, other: "Affine | complex") -> "Affine":
        if isinstance(other, Affine):
            return total([self, other])
        return Affine(self.terms, self.constant + other)

    def __mul__(self, factor: complex) -> "Affine":
        return Affine({j: factor * value for j, value in self.terms.items()}, factor * self.constant)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, divisor: float) -> "Affine":
        return self * (1 / divisor)

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __sub__(self, other: "Affine | complex") -> "Affine":
        return self + -other

    def __rsub__(self, other: complex) -> "Affine":
        return -self + other

    @property
    def real(self) -> "Affine":
        return Affine({j: value.real for j, value in self.terms.items() if value.real}, self.constant.real)

    @property
    def imag(self) -> "Affine":
        return Affine({j: value.imag for j, value in self.terms.items() if value.imag}, self.constant.imag)

    def conjugate(self) -> "Affine":
        return Affine({j: value.conjugate() for j, value in self.terms.items()}, self.constant.conjugate())

    def at(self, x: Floats) -> Any:
        return self.constant + sum(value * x[j] for j, value in self.terms.items())


def total(expressions: Iterable[Affine]) -> Affine:
    """Add expressions, in a time that is linear in their terms."""
    terms: dict[int, Any] = {}
    constant = 0.0
    for expression in expressions:
        constant += expression.constant
        for j, value in expression.terms.items():
            terms[j] = terms.get(j, 0.0) + value
    return Affine(terms, constant)
