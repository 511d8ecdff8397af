"""The Kessel–Glavitsch index: the largest |1 − W/V| over the load buses, where Y_LL W = −Y_LG V_G."""

from typing import Any

import numpy as np

from hybridopf.numerics.arrays import Floats
from hybridopf.problem.objectives.base import Model, Objective, lacks_load_bus
from hybridopf.problem.state import State


def _numeric(state: State) -> Floats:
    return state.problem.power_flow.l_index(state.setting, state.voltage, state.threads)


def _symbolic(model: Model) -> Any:
    """With z = 1 − W/V, zero at generator buses, no current from W means Σ_k S_ik conj(z_k) = S_i.

    S_ik = V_i conj(Y_ik V_k) are the terms of bus i's injection S_i.
    """
    import pyomo.core as pyo

    model.z = pyo.Var(model.load_buses, ["real", "imag"], initialize=0.01)
    model.largest_z = pyo.Var(bounds=(0, 10), initialize=0.5)
    model.no_load_current = pyo.ConstraintList()
    for bus in model.load_buses:
        real = imag = 0
        for other, p, q in model.injection_terms[bus]:
            a, b = (1 - model.z[other, "real"], model.z[other, "imag"]) if other in model.load_buses else (1, 0)
            real, imag = real + p * a - q * b, imag + p * b + q * a
        model.no_load_current.add(real == 0)
        model.no_load_current.add(imag == 0)
    model.below_largest = pyo.Constraint(
        model.load_buses,
        rule=lambda m, i: (m.z[i, "real"] ** 2 + m.z[i, "imag"] ** 2) / m.largest_z <= m.largest_z,
    )
    return model.largest_z


def _start(model: Model, state: State) -> None:
    problem, voltage = state.problem, state.vm[0] * np.exp(1j * state.va[0])
    unloaded = problem.power_flow.circuit(state.setting[0]).no_load_voltage(voltage)
    z = (1 - unloaded / voltage)[problem.network.load_buses]
    for bus, value in zip(model.load_buses, z.tolist(), strict=True):
        model.z[bus, "real"].value, model.z[bus, "imag"].value = value.real, value.imag
    model.largest_z.value = float(np.clip(np.abs(z).max(), 1e-3, 10))


LINDEX = Objective("lindex", _numeric, _symbolic, label="L-index", start=_start, lacks=lacks_load_bus)
