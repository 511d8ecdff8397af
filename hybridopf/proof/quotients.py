"""Branching on the quotient d = V_t / V_f across a branch, where W is not of rank one.

A relaxation with |W_ft|² < W_ff W_tt burns reactive power that no real point can. Within a box for d,

    (Re d − low)(high − Re d) + (Im d − low)(high − Im d) ≥ 0

which is linear in W once it is multiplied by |V_f|², and leaves less to burn the smaller the box is.
"""

from collections.abc import Collection

from hybridopf.numerics.arrays import Floats
from hybridopf.proof.affine import total
from hybridopf.proof.domain import QUOTIENT, Key
from hybridopf.proof.model import Estimate, Reader, Relaxed


def add_quotients(model: Relaxed, split: Collection[Key]) -> None:
    """Add the rows of the branches whose quotient has been split, and a reader for each of the others."""
    branches = model.problem.network.branches
    for k, (start, end) in enumerate(zip(branches.start.tolist(), branches.end.tolist(), strict=True)):
        keys = [(part, k) for part in QUOTIENT]
        if keys[0] not in model.domain.allowed:
            continue
        row, wider = None, keys[1]
        if any(key in split for key in keys):
            mixed, square, terms = model.products.of({end: 1.0}, {start: 1.0}), model.square[start], []
            for key, part in zip(keys, (mixed.real, mixed.imag), strict=True):
                low, high = model.domain.hull(key)
                model.program.nonnegative(part - low * square)
                model.program.nonnegative(high * square - part)
                terms.append((low + high) * part - low * high * square)
            row = model.program.nonnegative(total(terms) - model.square[end])
            wider = max(keys, key=model.domain.width)
        model.readers.append((wider, _reader(model, start, end, wider == keys[0], row)))


def _reader(model: Relaxed, start: int, end: int, is_real: bool, row: int | None) -> Reader:
    def read(x: Floats, z: Floats) -> Estimate:
        square = max(model.products.value(start, start, x).real, 1e-9)
        mean = model.products.value(end, start, x) / square
        variance = model.products.value(end, end, x).real / square - abs(mean) * abs(mean)
        return Estimate(mean.real if is_real else mean.imag, 0.0 if row is None else z[row] * variance, variance)

    return read
