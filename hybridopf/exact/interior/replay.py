"""Running a tape for eight points at once."""

import math

from hybridopf.exact.interior import graph
from hybridopf.exact.interior.tape import Tape
from hybridopf.numerics.arrays import Floats
from hybridopf.numerics.jit import step
from hybridopf.numerics.lanes import LANES, Lanes, load, store
from hybridopf.powerflow.equations import cos_sin


@step
def _seldom_used(kind: int, x: float, exponent: float) -> tuple[float, float, float]:
    """Return a function's value and its first two derivatives."""
    if kind == graph.POWER:
        return x**exponent, exponent * x ** (exponent - 1), exponent * (exponent - 1) * x ** (exponent - 2)
    if kind == graph.EXPONENTIAL:
        value = math.exp(x)
        return value, value, value
    if kind == graph.LOGARITHM:
        return math.log(x), 1 / x, -1 / (x * x)
    if kind == graph.ARCTANGENT:
        slope = 1 / (1 + x * x)
        return math.atan(x), slope, -2 * x * slope * slope
    return x // 1.0 if kind == graph.FLOOR else 1.0 if x > 0 else 0.0, 0.0, 0.0


@step
def replay(tape: Tape, slots: Floats, multipliers: Floats, weight: Lanes) -> None:
    """Fill the slots from the variables' values in the first ones.

    The Lagrangian has the objective with this weight, and a multiplier for each variable and each constraint.
    A variable's adjoint is its slope in that variable.
    """
    for slot in range(tape.variables, tape.size):
        store(slots, slot, 0.0)
    for k in range(len(multipliers)):
        store(slots, tape.adjoints + k, load(multipliers, k))
    store(slots, tape.one, 1.0)
    store(slots, tape.adjoints + tape.one - 1, weight)
    operations = functions = 0
    for stage in range(len(tape.stages)):
        for k in range(operations, tape.stages[stage, 0]):
            at = tape.operands[k]
            term = load(slots, at[1]) * load(slots, at[2]) * (load(slots, at[3]) * tape.coefficients[k])
            store(slots, at[0], load(slots, at[0]) + term)
        for k in range(functions, tape.stages[stage, 1]):
            at = tape.functions[k]
            x = load(slots, at[1])
            if at[4] > graph.RECIPROCAL:
                for j in range(LANES):
                    found = _seldom_used(at[4], slots[at[1], j], tape.exponents[k])
                    slots[at[0], j], slots[at[2], j], slots[at[3], j] = found
                continue
            if at[4] == graph.RECIPROCAL:
                value = 1.0 / x
                slope, curvature = -value * value, 2.0 * value * value * value
            else:
                cosine, sine = cos_sin(x)
                value, slope = (sine, cosine) if at[4] == graph.SINE else (cosine, -sine)
                curvature = -value
            store(slots, at[0], value)
            store(slots, at[2], slope)
            store(slots, at[3], curvature)
        operations, functions = tape.stages[stage, 0], tape.stages[stage, 1]
