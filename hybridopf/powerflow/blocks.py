"""LU factors of a matrix of 2×2 blocks, with fixed pivots, for eight candidates at once."""

from hybridopf.numerics.arrays import Floats
from hybridopf.numerics.jit import step
from hybridopf.numerics.lanes import Lanes, absolute, load, minimum, splat, store, where_above
from hybridopf.powerflow.pattern import Pattern

Block = tuple[Lanes, Lanes, Lanes, Lanes]  # by rows

# A pivot's determinant, over its bus's squared admittance, below which the factors are not trusted.
SMALLEST_PIVOT = 1e-13


@step
def load_block(blocks: Floats, index: int) -> Block:
    at = 4 * index
    return load(blocks, at), load(blocks, at + 1), load(blocks, at + 2), load(blocks, at + 3)


@step
def store_block(blocks: Floats, index: int, block: Block) -> None:
    at = 4 * index
    store(blocks, at, block[0])
    store(blocks, at + 1, block[1])
    store(blocks, at + 2, block[2])
    store(blocks, at + 3, block[3])


@step
def enter_block(blocks: Floats, index: int, block: Block, parallel: bool) -> None:
    """Store a branch's block, or add it to that of an earlier, parallel branch."""
    if parallel:
        a, b, c, d = load_block(blocks, index)
        block = a + block[0], b + block[1], c + block[2], d + block[3]
    store_block(blocks, index, block)


@step
def clear_fill(pattern: Pattern, blocks: Floats) -> None:
    zero = splat(0.0)
    for index in pattern.fill:
        store_block(blocks, index, (zero, zero, zero, zero))


@step
def factor(pattern: Pattern, blocks: Floats, scale: Floats) -> Lanes:
    """Overwrite the blocks with L, U and the pivots' inverses. Return the smallest relative pivot."""
    size, update, smallest = len(pattern.order), 0, splat(1.0)
    for k in range(size):
        bus, first, last = pattern.order[k], pattern.first[k], pattern.first[k + 1]
        a, b, c, d = load_block(blocks, bus)
        determinant = a * d - b * c
        relative = absolute(determinant) * (1 / (scale[bus] * scale[bus]))
        smallest = minimum(where_above(relative, 0.0, relative, 0.0), smallest)
        inverse = 1.0 / determinant
        a, b, c, d = d * inverse, -b * inverse, -c * inverse, a * inverse
        store_block(blocks, bus, (a, b, c, d))
        for p in range(first, last):
            e, f, g, h = load_block(blocks, size + 2 * p + 1)
            e, f, g, h = e * a + f * c, e * b + f * d, g * a + h * c, g * b + h * d
            store_block(blocks, size + 2 * p + 1, (e, f, g, h))
            for q in range(first, last):
                r, s, t, u = load_block(blocks, size + 2 * q)
                target = pattern.target[update]
                w, x, y, z = load_block(blocks, target)
                store_block(
                    blocks,
                    target,
                    (w - e * r - f * t, x - e * s - f * u, y - g * r - h * t, z - g * s - h * u),
                )
                update += 1
    return smallest


@step
def substitute(pattern: Pattern, blocks: Floats, vector: Floats) -> None:
    """Solve in place. Bus i owns rows 2i and 2i + 1 of the vector."""
    size = len(pattern.order)
    for k in range(size):
        at = 2 * pattern.order[k]
        x, y = load(vector, at), load(vector, at + 1)
        for p in range(pattern.first[k], pattern.first[k + 1]):
            a, b, c, d = load_block(blocks, size + 2 * p + 1)
            other = 2 * pattern.neighbour[p]
            store(vector, other, load(vector, other) - a * x - b * y)
            store(vector, other + 1, load(vector, other + 1) - c * x - d * y)
    for k in range(size - 1, -1, -1):
        bus = pattern.order[k]
        x, y = load(vector, 2 * bus), load(vector, 2 * bus + 1)
        for p in range(pattern.first[k], pattern.first[k + 1]):
            a, b, c, d = load_block(blocks, size + 2 * p)
            other = 2 * pattern.neighbour[p]
            u, v = load(vector, other), load(vector, other + 1)
            x, y = x - a * u - b * v, y - c * u - d * v
        a, b, c, d = load_block(blocks, bus)
        store(vector, 2 * bus, a * x + b * y)
        store(vector, 2 * bus + 1, c * x + d * y)
