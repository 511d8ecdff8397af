"""Small sums and copies over a population's rows, compiled.

After a batch of power flows, numpy's own code has left the cache. Each of its calls then costs as much as a kernel.
"""

from hybridopf.numerics.arrays import Bools, Floats, Ints
from hybridopf.numerics.jit import kernel


@kernel
def sum_polynomials(coefficients: Floats, x: Floats, each: Floats, total: Floats) -> None:
    """Sum a polynomial of each column, for every row. `coefficients` has a row for each power; `each` is scratch."""
    for row in range(len(x)):
        for j in range(len(each)):
            each[j] = 0.0
        for power in range(len(coefficients) - 1, -1, -1):
            for j in range(len(each)):
                each[j] = each[j] * x[row, j] + coefficients[power, j]
        summed = 0.0
        for j in range(len(each)):
            summed += each[j]
        total[row] = summed


@kernel
def adopt_voltages(voltage: Floats, converged: Bools, buses: Ints, first: int, x: Floats, setting: Floats) -> None:
    """Write the solved voltages of some buses to the columns from `first` on, in both forms of the controls."""
    for row in range(len(x)):
        for k in range(len(buses) if converged[row] else 0):
            x[row, first + k] = setting[row, first + k] = voltage[row, buses[k]]
