"""Modal analysis of one operating point (Gao, Morison and Kundur, 1992)."""

from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.problem import State


def weakest_modes(state: State, count: int, buses: int) -> list[dict[str, Any]]:
    """The smallest eigenvalues of the reduced Jacobian, each with the buses that take most part in it.

    A bus's participation is the product of its entries in the right and left eigenvectors; they sum to 1.
    """
    network = state.problem.network
    if not len(network.load_buses):
        raise InputError("modal analysis needs a bus without a generator")
    circuit, voltage = (
        state.problem.power_flow.circuit(state.setting[0]),
        state.vm[0] * np.exp(1j * state.va[0]),
    )
    right, left = circuit.modes(voltage, count + 2), circuit.modes(voltage, count + 2, left=True)
    # Pairing through the inverse also serves repeated eigenvalues, whose vectors come in no order.
    dual = left.voltage @ np.linalg.pinv(right.voltage.T @ left.voltage)
    numbers, modes = network.buses.number[network.load_buses], []
    for value, participation in zip(right.values[:count], (right.voltage * dual).real.T, strict=False):
        order = np.argsort(-participation, kind="stable")[:buses]
        shares = dict(zip(numbers[order].tolist(), participation[order].tolist(), strict=True))
        modes.append({"eigenvalue": float(value.real), "imaginary": float(value.imag), "participation": shares})
    return modes
