"""A process that runs casadi's IPOPT: python worker.py. It ends when its input closes.

IPOPT's linear solver takes a global lock, so parallel solves need processes. A process also keeps
IPOPT from swallowing Ctrl-C, and can be ended at a time limit. It imports nothing of hybridopf.
"""

import os
import pickle
import tempfile
from pathlib import Path
from typing import Any

import casadi
import numpy as np


class Compiled:
    """One NL file, differentiated once and shared by a solver for each set of options."""

    def __init__(self, text: str) -> None:
        builder = casadi.NlpBuilder()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model.nl")
            path.write_text(text, encoding="utf-8")
            builder.import_nl(str(path))
        outputs = [builder.f, casadi.vertcat(*builder.g)]
        function = casadi.Function("nl", builder.x, outputs).expand()
        x = casadi.SX.sym("x", len(builder.x))
        f, g = casadi.cse(function.call(casadi.vertsplit(x)))
        self.nlp = {"x": x, "f": f, "g": g}
        self.limits = {"lbg": casadi.DM(builder.g_lb), "ubg": casadi.DM(builder.g_ub)}
        self.derivatives: dict[str, Any] = {}
        self.solvers: dict[str, Any] = {}

    def solve(self, options: dict[str, Any], inputs: dict[str, Any]) -> tuple[str, Any, Any]:
        if (key := repr(options)) not in self.solvers:
            quiet: Any = {
                "print_time": False,
                "show_eval_warnings": False,
                "calc_lam_p": False,
                "no_nlp_grad": True,
            }
            ipopt = options | {"print_level": 0, "sb": "yes", "option_file_name": ""}
            solver = self.solvers[key] = casadi.nlpsol(
                "opf", "ipopt", self.nlp, quiet | self.derivatives | {"ipopt": ipopt}
            )
            names = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
            self.derivatives = {option: solver.get_function(name) for option, name in names.items()}
        solver = self.solvers[key]
        result = solver(**inputs, **self.limits)
        x, *duals = (np.array(result[name]).ravel() for name in ("x", "lam_x", "lam_g"))
        return solver.stats()["return_status"], x, np.concatenate(duals)


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever IPOPT prints must stay out of the answers
    models: dict[str, Compiled] = {}
    requests = os.fdopen(0, "rb")
    while requests.peek(1):
        name, text, options, inputs = pickle.load(requests)
        if text is not None:
            models[name] = Compiled(text)
        pickle.dump(models[name].solve(options, inputs), answers)
        answers.flush()


if __name__ == "__main__":
    serve()
