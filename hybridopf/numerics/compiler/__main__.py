"""Answer requests for kernels until the input closes."""

import gc
import os
import sys
from importlib import import_module
from typing import Any

from hybridopf.numerics.processes import answer_requests

_UNWANTED = "scipy", "colorama", "yaml", "cffi"  # numba does without them, and is slower with them


def serve() -> None:
    gc.disable()  # the process is short-lived, and makes very many objects
    os.environ["NUMBA_OPT"] = "0"  # a kernel is optimised once and as a whole, not again with each of its steps
    sys.modules |= dict.fromkeys(_UNWANTED)  # type: ignore[arg-type]
    from hybridopf.numerics.compiler.building import build

    for name in _UNWANTED:
        del sys.modules[name]

    def compile_one(request: tuple[str, str, Any]) -> bytes:
        module, name, kind = request
        return build(getattr(import_module(module), name).function, kind)

    answer_requests(compile_one)


if __name__ == "__main__":
    serve()
