"""Recognising a gencost table whose coefficients stand constant first, where MATPOWER has it last."""

import numpy as np

from hybridopf.network import Network
from hybridopf.network import columns as col
from hybridopf.numerics.arrays import Floats

_STEEP = 10  # real units' marginal costs do not grow by this factor over their range


def reversed_cost_warning(network: Network) -> str | None:
    """Warn if most of the polynomial costs make sense only when read backwards."""
    case, polynomials = network.case, {}
    for row in network.units.row[: network.generator_count].tolist() if len(case.gencost) else ():
        coefficients = case.gencost[row, col.COST :][: int(case.gencost[row, col.NCOST])]
        if case.gencost[row, col.MODEL] == col.POLYNOMIAL and coefficients.any() and case.gen[row, col.PMAX] > 0:
            polynomials[row] = coefficients
    demand = np.abs(network.buses.pd).sum() * network.base_mva
    size = {row: min(case.gen[row, col.PMAX], demand) for row in polynomials}
    suspects = [row for row, coefficients in polynomials.items() if _looks_reversed(coefficients, size[row])]
    if 2 * len(suspects) <= len(polynomials):
        return None
    example = " ".join(f"{value:g}" for value in polynomials[suspects[0]])
    return (
        f"The costs of {len(suspects)} of {len(polynomials)} generators look reversed, with the constant term first "
        f"(gencost row {suspects[0] + 1}: {example}). They are read as MATPOWER reads them, highest power first; "
        "if that is not what was meant, reverse them."
    )


def _looks_reversed(coefficients: Floats, size: float) -> bool:
    """Whether a cost is absurd as it stands, and ordinary backwards, for a unit of `size` MW."""
    if len(coefficients) < 2:
        return False
    first, second, last = coefficients[0], coefficients[1], coefficients[-1]
    if len(coefficients) == 2:
        return bool(first == 0 and last > 0)  # a price, read as a cost that ignores the output
    if second <= 0 or not 0 <= last < 1:
        return False
    reach = size ** (len(coefficients) - 2)
    if first == 0:
        return bool(0 < last * reach < _STEEP * second)  # no curvature, and a constant of cents
    return bool(first > 1 and first * reach > _STEEP * second and first > _STEEP * last)
