"""Extend the Pyomo model with a limit on what bus 1 exports: python models/extend_model.py"""

import pyomo.environ as pyo

import hybridopf

model = hybridopf.build_model(hybridopf.load("ieee30", objectives=["cost"]))
model.export = pyo.Expression(expr=model.p_from["1_2"] + model.p_from["1_3"])  # per unit, on 100 MVA
costs = []


def report(title: str) -> None:
    status = hybridopf.solve_model(model)
    if status != "solved":
        raise SystemExit(f"{title}: {status}")
    costs.append(pyo.value(model.objective))
    print(f"{title}: {costs[-1]:.4f} $/h, exporting {100 * pyo.value(model.export):.2f} MW")


report("As it is")
model.export_limit = pyo.Constraint(expr=model.export <= 1.5)
report("With the limit")
