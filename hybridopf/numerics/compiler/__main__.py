"""Answer requests for kernels until the input closes."""

import gc
import os
import pickle
import sys
from importlib import import_module

_UNWANTED = "scipy", "colorama", "yaml", "cffi"  # numba does without them, and is slower with them


def serve() -> None:
    answers, requests = os.fdopen(os.dup(1), "wb"), os.fdopen(0, "rb")
    os.dup2(2, 1)  # whatever is printed must stay out of the answers
    gc.disable()  # the process is short-lived, and makes very many objects
    os.environ["NUMBA_OPT"] = "0"  # a kernel is optimised once and as a whole, not again with each of its steps
    sys.modules |= dict.fromkeys(_UNWANTED)  # type: ignore[arg-type]
    from hybridopf.numerics.compiler.building import build

    for name in _UNWANTED:
        del sys.modules[name]
    while requests.peek(1):
        module, name, kind = pickle.load(requests)
        pickle.dump(build(getattr(import_module(module), name).function, kind), answers)
        answers.flush()


if __name__ == "__main__":
    serve()
