from dataclasses import replace

import numpy as np
import pytest

import hybridopf
from hybridopf.powerflow.grid import Adjusted
from hybridopf.powerflow.plain import phasors
from hybridopf.powerflow.solver import PowerFlow


def test_a_tcsc_and_an_svc_act_as_an_edited_network_does():
    """Among the branches are a controlled tap, a fixed tap and a shifter, each with a TCSC and a binding rating."""
    rng, network = np.random.default_rng(1), hybridopf.load("ieee30").network
    branches = replace(network.branches, rate=np.full(41, 0.1), series=1 / (1 / network.branches.series + 0.01))
    network = replace(network, branches=branches)
    others = {"ratio": np.array([10, 11]), "susceptance": np.array([9]), "shift": np.array([11, 25, 3])}
    svcs, tcscs = np.array([9, 20, 1]), np.array([11, 35, 25, 0, 37])
    flow = PowerFlow(network, Adjusted(**others, added_susceptance=svcs, compensation=tcscs))
    low = np.r_[[0.2] * 5, [1.02] * 6, 0.95, 0.95, 0, [-0.08] * 3, [-0.1] * 3, [-0.2] * 5]
    high = np.r_[[0.4] * 5, [1.05] * 6, 1.05, 1.05, 0.1, [0.08] * 3, [0.1] * 3, [0.7] * 5]
    settings = rng.uniform(low, high, (11, len(low)))
    found = flow.solve(settings, tolerance=1e-6, polish=True)
    modal, lindex = flow.modal_index(settings, found.voltage), flow.l_index(settings, found.voltage)

    for row, setting in enumerate(settings):
        impedance, shunt, plain = 1 / branches.series, network.buses.bs.copy(), setting[None, :-8].copy()
        impedance.imag[tcscs] *= 1 - setting[-5:]
        shunt[svcs] += setting[-8:-5]
        plain[0, 13] += setting[-8]  # the bank at the first SVC's bus
        edited = replace(
            network, branches=replace(branches, series=1 / impedance), buses=replace(network.buses, bs=shunt)
        )
        other = PowerFlow(edited, Adjusted(**others))
        expected = other.solve(plain, tolerance=1e-6, polish=True)
        assert found.voltage[row] == pytest.approx(expected.voltage[0], abs=1e-10)
        assert found.violation[row] == pytest.approx(expected.violation[0], abs=1e-9)
        assert modal[row] == pytest.approx(other.modal_index(plain, expected.voltage)[0], rel=1e-7)
        assert lindex[row] == pytest.approx(other.l_index(plain, expected.voltage)[0], abs=1e-10)
        power = flow.circuit(setting).injection(phasors(found.voltage[row]))
        assert np.r_[power.real, power.imag] == pytest.approx(found.injection[row], abs=1e-10)
