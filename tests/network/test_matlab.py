"""The MATLAB in case files means what it means to Octave."""

import shutil

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import hybridopf
from hybridopf import InputError
from hybridopf.network import read_case
from hybridopf.network.matlab import values
from hybridopf.network.mfile import read_fields
from tests.helpers import m_text, tiny
from tests.network.octave import MATPOWER, run_octave

START = "A = [1 2 3; 4 5 6; 7 8 10]; r = [5 -1 2.5 -1]; c = r';\n"
EXPRESSIONS = """
A(:) | A(5) | A([1 2; 3 4]) | A(A > 4) | r(r < 0) | c([1 2]) | r([1; 2]) | r(:) | A(end) | A(end, end - 1)
A(A(:, 1) == 4, [1 end]) | A(min(end, 7), :) | r(end:-1:1) | A(max(1, end - 1)) | A(logical([1 0 1]), :) | A([1 1], :)
A(A(:, 1) > 1 & A(:, 2) ~= 8, 2) | ~r | [1 ~0 -1 - 1] | -r .^ 2 | ~1 == 0 | 1:3 == 2 | 1 < 2 < 2 | 1|0&0 | 0 || 2 && 3
(A > 2) + (A > 5) | A * A | ones(3, 1) * r | A .* [1 2 3] | A.' | [r' c] | [A; 1:3] | [A, zeros(3, 2)] | [[], r; r]
find(r < 0) | find(c < 0) | find(A > 4) | find(A > 4, 2) | find(r, 1, 'last') | size(find(r > 9)) | size(A(A > 99))
zeros(2) | ones(size(r)) | Inf(1, 2) | true(2, 1) | eye(2, 3) | size(c, 1) | length(c) | numel(A) | isempty([])
repmat([1 2], 2, 3) | repmat(c, [1 2]) | reshape(r, 2, []) | diag(r) | diag(A) | linspace(0, 1, 4) | fliplr(A)
sum(A) | sum(A, 2) | sum(r) | sum([]) | prod(c) | mean(A) | any(A > 9) | all(A > 1, 2) | cumsum(c) | nnz(r + 1)
max(A) | min(r) | max(r, 0) | max(A, [], 2) | max([1 NaN 3]) | sort(r) | sort(A, 'descend') | sortrows(A, -2)
unique(r) | unique(A) | setdiff(1:5, r) | union(r, 1:2) | intersect(c, [5; 1]) | ismember(r, [-1 7]) | flipud(c)
round([0.5 -0.5 2.5 0.49999999999999994]) | fix(-r) | floor(r) | mod(-r, 3) | mod(r, 0) | rem(-r, 3) | tand(30)
vertcat(r, r) | horzcat(c, c) | cat(1, r, r) | isnan(0 / 0) | 1 / 0 | strcmp('ab', ['a' 'b']) | 2 ^ -1 | xor(r, 0)
"""
STATEMENTS = [
    "x = A; x(end+1, :) = [1 2 3];",
    "x = A; x(5, 6) = 1;",
    "x = A; x(:, end+1) = 1:3;",
    "x = A; x(end+1:end+2, :) = A(1:2, :);",
    "x = A; x(A > 4) = 0;",
    "x = A; x(A > 4) = 1:5;",
    "x = A; x(:) = 1:9;",
    "x = A; x(A(:, 1) > 99, 2) = 1; x([], :) = []; x(A(:, 1) > 99, 2) = A(A(:, 1) > 99, 1);",
    "x = A; x(2, :) = [];",
    "x = A; x(:, [1 3]) = [];",
    "x = A; x(x(:, 1) ~= 4, :) = [];",
    "x = c; x([1 3]) = [];",
    "x = c; x(end+2) = 1;",
    "x = []; x(end+1) = 4; x(end+1) = 5;",
    "x = []; x(end+1, :) = r; x(end+1, :) = c;",
    "x(:, 2) = c; x(:, 1) = 7;",
    "x = A > 4; x(1) = 3;",
    "m(2) = true; x = r(m);",
    "s.t(2, :) = r; x = s.t;",
    "x = A; x(:, 1) *= 2; x += 1;",
    "[m, n] = size([A; A]); [~, k] = max(r); [u, v] = deal(1, 2); [f, at] = ismember(2.5, r); x = [m n k u v f at];",
    "[~, x] = sort(r, 'descend');",
    "x = A; for k = 1:size(x, 1)\n if x(k, 1) == 4, continue; end\n x(k, end) = k; end",
    "x = []; for column = A, for (j = 1:9) if j > 2, break, end, x = [x; column' * j]; end, end",
    "x = 1; for k = [], x = 2; end",
    "x = 0; while x < 10\n x = x + 3; % end\n end",
    "if r(1) < 0, x = 1; elseif r(2) < 0, x = 2; elseif 1, x = 3; else x = 4; end",
    "if r > 0, x = 1; else if [], x = 2; else x = 3; end, end",
    "s = struct('a', 1); if isfield(s, 'b') && s.b(end) == 2 || s.a >= 1 x = 1; else x = 2; end",
    "x = 1 || missing(2) == 3;",
    "switch 'b', case 'a', x = 1; case {'c', 'b'}, x = 2; otherwise, x = 3; end",
    "switch r(1)\n case 1\n x = 1;\n otherwise\n x = 3;\n end",
    "n = {'a'; 'b'}; n{end+1} = 'c'; n(1) = []; n = [n; {'d'}]; x = [size(n) strcmp(n, 'c')' strcmp(n{end}, 'd')];",
    "x = 1; y = 2; clear y; clc; format long; disp('it''s; x = 2'); fprintf('%d, ...\\n', x); x",
    "x = strcmp(sprintf('%s %d', 'bus', -12), ['bus ' num2str(-12)]);",
    "k = idx_dcline; x = [k.PF k.LOSS1];",
]
PROGRAMS = [f"x = {text};" for line in EXPRESSIONS.strip().split("\n") for text in line.split(" | ")] + STATEMENTS


@pytest.fixture(scope="module")
def octaves(tmp_path_factory):
    folder = tmp_path_factory.mktemp("programs")
    steps = [f"clear -x got; {START}{program}\ngot.x{k} = double(x);" for k, program in enumerate(PROGRAMS)]
    run_octave("\n".join([*steps, "save -v7 got.mat -struct got"]), folder)
    return loadmat(folder / "got.mat")


@pytest.mark.parametrize("number", range(len(PROGRAMS)), ids=PROGRAMS)
def test_a_statement_gives_what_octave_gives(octaves, number):
    found, expected = read_fields(START + PROGRAMS[number], "f")[0]["x"], octaves[f"x{number}"]
    assert found.shape == expected.shape
    np.testing.assert_allclose(found, expected, rtol=1e-14)


@pytest.mark.parametrize("loop", ["while 1, end", "for k = 1:900, for j = 1:900, end, end"])
def test_a_loop_that_runs_too_long_is_refused(loop, monkeypatch):
    monkeypatch.setattr(values, "MAX_ELEMENTS", 50_000)
    with pytest.raises(InputError, match=r"line 1: .* limit of"):
        read_fields(loop, "f")


DERIVED = {
    "loaded": "mpc = loadcase('case9.m'); mpc.bus(:, 3:4) = 1.1 * mpc.bus(:, 3:4);",
    "called": "mpc = case9; define_constants; mpc.branch(mpc.branch(:, F_BUS) == 9, :) = [];",
    "chained": "mpc = called(); mpc.gen(end+1, :) = mpc.gen(end, :); mpc.gencost = mpc.gencost([1:end end], :);",
    "scaled": "mpc = scale_load(1.2, loadcase('case9'));",
    "from_mat": "mpc = loadcase('saved'); mpc.bus(end, 3) = 1;",
    "from_load": "load saved.mat\nmpc = net; s = load('saved'); mpc.baseMVA = 2 * s.net.baseMVA;",
    "from_text": "mpc = case9; mpc.bus(1:2, 3:4) = load('loads.txt');",
    "from_version_1": "mpc = loadcase('old'); mpc.gen(2, :) = [2 zeros(1, 4) ones(1, 16)]; mpc.branch(1, 13) = 30;",
    "with_script": "mpc = case9; factor = 2; scale_loads;\nend\n\nfunction unused\nsystem('x');\nend",
}


@pytest.fixture(scope="module")
def neighbours(tmp_path_factory):
    folder = tmp_path_factory.mktemp("neighbours")
    shutil.copy(MATPOWER / "data" / "case9.m", folder)
    savemat(folder / "saved.mat", {"net": tiny()} | tiny())
    (folder / "loads.txt").write_text("% P Q\n1 2\n3, 4\n")
    (folder / "scale_loads.m").write_text("mpc.bus(:, 3) = factor * mpc.bus(:, 3);\n")
    head = "function [baseMVA, bus, gen, branch, areas, gencost]"
    (folder / "old.m").write_text(m_text(tiny()).replace("function mpc", head).replace("mpc.", "") + "areas = [1 1];")
    for name, body in DERIVED.items():
        (folder / f"{name}.m").write_text(f"function mpc = {name}\n{body}\n")
    run_octave("\n".join(f"mpc = {name}; save -v7 {name}_octave.mat mpc" for name in DERIVED), folder)
    return folder


@pytest.mark.parametrize("name", DERIVED)
def test_a_case_built_on_its_neighbours_is_the_one_that_octave_builds(neighbours, name):
    assert read_case(neighbours / f"{name}.m").sha256() == read_case(neighbours / f"{name}_octave.mat").sha256()


def test_files_that_load_each_other_are_refused(tmp_path):
    for name, other in ("ab", "ba"):
        (tmp_path / f"{name}.m").write_text(f"function mpc = {name}\nmpc = {other};\n")
    with pytest.raises(InputError, match=r"b\.m, line 2: a\.m loads itself: a\.m → b\.m → a\.m"):
        read_case(tmp_path / "a.m")


def test_a_long_chain_of_files_is_refused(tmp_path):
    for k in range(12):
        (tmp_path / f"c{k}.m").write_text(f"function mpc = c{k}\nmpc = c{k + 1};\n")
    with pytest.raises(InputError, match="more than 10 files"):
        read_case(tmp_path / "c0.m")


def test_a_fault_in_an_added_row_names_the_line_that_added_it(tmp_path):
    text = m_text(tiny()) + "mpc.gen(end+1, :) = [9 0 0 1 -1 1 100 1 5 0];\n"
    (tmp_path / "c.m").write_text(text)
    with pytest.raises(InputError, match=f"line {text.count(chr(10))}: gen row 3: bus 9"):
        hybridopf.load(tmp_path / "c.m")
