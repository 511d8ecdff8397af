import importlib
import sys
import types

import pytest

from hybridopf.studies.identity import UnknownIdentity, fingerprint

# Each defines `f`, whose behaviour depends on the digit that replaces N.
SCRIPTS = {
    "constant": "def f(t): return N",
    "partial": "import functools\ndef g(t, s): return s\nf = functools.partial(g, s=N)",
    "closure": "def make(s): return lambda t: s\nf = make(N)",
    "default": "def f(t, s=N): return s",
    "keyword default": "def f(t, *, s=N): return s",
    "global": "S = N\ndef f(t): return [S for _ in t]",
    "helper's global": "S = {'a': [N]}\ndef g(): return g() or S\ndef f(t): return g()",
    "long array": "import numpy as np\nS = np.zeros(5000); S[2500] = N\ndef f(t): return np.sin(S)",
    "data frame": "import pandas as pd\nS = pd.DataFrame({'a': [N]})\ndef f(t): return S",
    "generator": "import numpy as np\nS = np.random.default_rng(N)\ndef f(t): return S.random()",
    "ufunc": "import numpy as np\nS = [0, np.sin, np.cos][N]\ndef f(t): return S(t)",
    "attribute of a function": "def f(t): return f.s\nf.s = N",
    "callable object": "class C:\n def __call__(self, t): return self.s\nf = C(); f.s = N",
    "slots": "class C:\n __slots__ = 's',\n def __call__(self, t): return self.s\nf = C(); f.s = N",
    "base class": "class B: s = N\nclass C(B):\n def __call__(self, t): return self.s\nf = C()",
    "bound method": "import dataclasses\n@dataclasses.dataclass\nclass C:\n s: int\n def m(o): return o.s\nf = C(N).m",
    "lambdas on one line": "f = [0, lambda t: t + 1, lambda t: t - 1][N]",
    "cached": "import functools\nS = N\n@functools.cache\ndef f(t): return S",
    "compiled": "import numba\nS = N\n@numba.njit\ndef f(t): return S",
    "wrapper with a library's name": "import functools, statistics as s\nf = functools.wraps(s.mean)(lambda t: N)",
    "module attribute": "import types\nm = types.ModuleType('m'); m.s = N\ndef f(t): return m.s",
    "import inside": "def f(t):\n import pyomo.environ as pyo\n return pyo.sin(N)",
    "problem": "import hybridopf\nP = hybridopf.load('ieee30', bounds={'cost': 90N})\ndef f(t): return P",
}


def defined(source):
    names = {"__name__": "__main__"}
    exec(source, names)
    return names["f"]


@pytest.mark.parametrize("script", SCRIPTS.values(), ids=SCRIPTS)
def test_a_fingerprint_follows_all_that_a_function_reaches(script):
    first, again, other = (fingerprint(defined(script.replace("N", digit))) for digit in "112")
    assert first == again != other


@pytest.mark.parametrize(
    "script",
    [
        "def f(t): return open('step.txt').read()",
        "import numpy as np\ndef f(t): return np.loadtxt('step.txt')",
        "from numpy import loadtxt as get\ndef f(t): return get('step.txt')",
        "import pandas as pd\ndef f(t): return pd.read_csv('step.csv')",
        "import os\ndef f(t): return os.environ['STEP']",
        "from os import getenv\ndef f(t): return getenv('STEP')",
        "def f(t): return globals()['S']",
        "def f(t):\n import settings\n return settings.S",
        "import threading\nL = threading.Lock()\ndef f(t): return L",
        "S = (k for k in range(3))\ndef f(t): return next(S)",
    ],
)
def test_code_that_reaches_outside_has_no_fingerprint(script):
    with pytest.raises(UnknownIdentity):
        fingerprint(defined(script))


def test_a_module_edited_since_its_import_is_another(tmp_path, monkeypatch):
    """Workers would import the new text."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "my_optimiser", types.ModuleType("placeholder"))
    del sys.modules["my_optimiser"]
    (tmp_path / "my_optimiser.py").write_text("def f(t): return 1")
    function = importlib.import_module("my_optimiser").f
    before = fingerprint(function)
    (tmp_path / "my_optimiser.py").write_text("def f(t): return 2")
    assert fingerprint(function) != before
