"""`bound` and `check-proof`: what they say, what they store, and what makes a proof fail."""

import hashlib
import io
import json
import os
import shutil
import signal

import numpy as np
import pytest

import hybridopf
from hybridopf import Constraint, InfeasibleError, InputError, Objective
from hybridopf.proof.domain import Split
from hybridopf.proof.tree import covers_everything
from tests.helpers import ROOT, start_process, tiny, write_model

DEVICES = (
    "[[taps]]\nbranches = [[2, 4]]\npositions = [0.92, 0.96, 1.06]\n[[capacitors]]\nbuses = [3]\npositions = [0, 40]\n"
)
SHORT = {"algorithm": "spdea", "generations": 20, "validation": False, "threads": 1}


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return hybridopf.load(write_model(tmp_path_factory.mktemp("small"), DEVICES))


@pytest.fixture(scope="module")
def proof_folder(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("proof")
    hybridopf.bound(small, gap=0.1, out=folder, threads=1)
    return folder


@pytest.fixture
def proof(proof_folder, tmp_path):
    return shutil.copytree(proof_folder, tmp_path / "proof")


@pytest.fixture(scope="module")
def proven_folder(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("proven")
    hybridopf.solve(small, out=folder, **SHORT)
    hybridopf.bound(folder, gap=1)
    return folder


@pytest.fixture
def proven(proven_folder, tmp_path):
    return shutil.copytree(proven_folder, tmp_path / "proven")


def cut_off(found, frame):
    sums = [(sum(weight * frame[name] for name, weight in line["weights"].items()), line) for line in found["lines"]]
    return np.any([values < line["lower"] for values, line in sums], axis=0)


def test_the_bounds_hold_for_every_step_and_close_the_gap(small, proof):
    found = hybridopf.check_proof(proof)
    assert found["holds"] and found["front_gap_percent"] <= 0.1
    assert max(line["leaves"] for line in found["lines"]) > 1
    x = small.snap(np.random.default_rng(0).uniform(small.lower, small.upper, (20_000, len(small.lower))))
    tried = small.evaluate(x)
    values = dict(zip(small.objective_names, tried.objectives[tried.feasible].T, strict=True))
    assert len(values["cost"]) > 1000 and not cut_off(found, values).any()
    for name, own in found["bounds"].items():
        assert own["lower"] < own["upper"] <= values[name].min() and own["gap_percent"] <= 0.1


def test_the_front_of_ieee30_is_not_cut_off_and_one_a_little_better_is(finished):
    result = hybridopf.load_result(finished)
    found = hybridopf.bound(result, gap=0.7)
    assert found["points"] == len(result.front) and found["bounds"]["cost"]["upper"] == pytest.approx(
        798.9163, abs=0.01
    )
    assert not cut_off(found, result.front).any()
    assert cut_off(found, result.front * (1 - 1.0001 * found["front_gap_percent"] / 100)).all()
    assert not cut_off(found, result.front * (1 - 0.99 * found["front_gap_percent"] / 100)).all()


def test_three_objectives_get_planes(small):
    problem = small.with_objectives([*small.objectives, hybridopf.problem.BUILT_IN["qloss"]])
    result = hybridopf.solve(problem, **SHORT)
    found = hybridopf.bound(result, gap=3)
    assert max(len(line["weights"]) for line in found["lines"]) == 3 and not cut_off(found, result.front).any()
    assert 0 < found["front_gap_percent"] < 10


def test_what_has_no_convex_form_is_dropped_and_named(tmp_path):
    own = Objective("spread", lambda state: np.ptp(state.vm, axis=1))
    limit = Constraint("first_unit", lambda state: state.pg[:, 0], upper=2.0)
    problem = hybridopf.load(write_model(tmp_path, ""), ["cost", "lindex", own], constraints=[limit])
    found = hybridopf.bound(problem, out=tmp_path / "out", threads=1)
    assert found["bounds"]["cost"]["gap_percent"] < 0.01 and found["front_gap_percent"] is None
    assert found["bounds"]["lindex"]["lower"] is None and found["bounds"]["spread"]["upper"] > 0
    assert "lindex, spread" in found["notes"][0] and "first_unit" in found["notes"][1]
    assert hybridopf.check_proof(tmp_path / "out", problem)["holds"]
    with pytest.raises(InputError, match="came from Python code"):
        hybridopf.check_proof(tmp_path / "out")


def test_a_model_with_nothing_feasible_gets_a_proof_of_that(cli, tmp_path):
    case = tiny()
    case["gen"][:, 8] = 60.2  # more than the demand, but not with the losses
    model = write_model(tmp_path, "", case)
    ended = cli("bound", model, "--out", "empty", "--json")
    assert ended.status == 1 and ended.json["infeasible"] and ended.json["bounds"]["cost"]["lower"] is None
    checked = cli("check-proof", "empty")
    assert checked.status == 0 and "no point is feasible" in checked.out
    with pytest.raises(InfeasibleError, match="It is proven that no point is feasible"):
        hybridopf.solve(hybridopf.load(model), **SHORT)


def test_ctrl_c_leaves_a_valid_stored_bound(small, tmp_path):
    calls = []

    def progress(stage, done, total):
        calls.append(total)
        if len(calls) == 100:
            os.kill(os.getpid(), signal.SIGINT)

    found = hybridopf.bound(small, gap=0, out=tmp_path, progress=progress, threads=1)
    assert found["stopped"] == "interrupt" and set(calls) == {60} and len(calls) < 110
    assert found["bounds"]["cost"]["lower"] > 1000 and hybridopf.check_proof(tmp_path)["holds"]


def edit(folder, change):
    """Change a stored proof, and make its checksum fit again."""
    document, arrays = json.loads((folder / "proof.json").read_text()), dict(np.load(folder / "proof.npz"))
    change(document, arrays)
    np.savez(buffer := io.BytesIO(), **arrays)
    (folder / "proof.npz").write_bytes(buffer.getvalue())
    document["arrays_sha256"] = hashlib.sha256(buffer.getvalue()).hexdigest()
    (folder / "proof.json").write_text(json.dumps(document))


def branched(document):
    return max(document["lines"], key=lambda line: len(line["leaves"]))["leaves"]


def raise_every_cut(document, _):
    for cut in document["cuts"]:
        cut["lower"] += 1e-7


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda d, a: a.update(dual_0=a["dual_0"] * 1.001), "its multipliers give"),
        (lambda d, a: a.update(dual_0=a["dual_0"][:-1]), "its multipliers give"),
        (raise_every_cut, "its multipliers give"),
        (lambda d, a: branched(d).pop(), "do not cover"),
        (lambda d, a: branched(d).clear(), "do not cover"),
        (lambda d, a: branched(d)[0].update(cut=branched(d)[-1]["cut"]), "another part"),
        (lambda d, a: d["lines"][0].update(weights=[1e-9, 0]), "other weights"),
        (lambda d, a: d["statement"]["bounds"]["cost"].update(lower=1e4), "'bounds'"),
        (lambda d, a: d["statement"].update(infeasible=True), "'infeasible'"),
        (lambda d, a: a.update(objectives=a["objectives"] * 0.999), "upper bound"),
        (lambda d, a: d["cliques"][0].append([0, 99]), "cliques"),
        (lambda d, a: d.pop("cuts"), "lacks 'cuts'"),
    ],
)
def test_a_changed_proof_fails(proof, change, fault):
    edit(proof, change)
    found = hybridopf.check_proof(proof)
    assert not found["holds"] and fault in " ".join(found["faults"]) and "bounds" not in found


def test_a_proof_fails_for_another_model_even_with_its_hash(cli, proof):
    (proof / "model.toml").write_text((proof / "model.toml").read_text() + "[voltage]\ngenerator = [0.9, 1.15]\n")
    assert cli("check-proof", proof).status == 1
    edit(proof, lambda d, a: d.update(problem_sha256=hybridopf.load(proof / "model.toml").sha256()))
    assert "its multipliers give" in cli("check-proof", proof).out


def test_damaged_arrays_fail_and_a_newer_or_absent_proof_is_bad_input(cli, proof, finished):
    (proof / "proof.npz").write_bytes((proof / "proof.npz").read_bytes()[:-1])
    assert cli("check-proof", proof).status == 1
    (proof / "proof.json").write_text('{"format_version": 99}')
    assert "needs a newer" in cli("check-proof", proof).err
    assert cli("check-proof", finished).status == cli("check-proof", "nowhere").status == 2


def test_the_leaves_must_have_both_sides_of_the_same_split():
    below, above, other = Split(("pg", 1), 0.5, False), Split(("pg", 1), 0.5, True), Split(("pg", 1), 0.6, True)
    assert covers_everything([()]) and covers_everything(
        [(below,), (above, other), (above, other._replace(above=False))]
    )
    assert not any(map(covers_everything, ([], [(below,)], [(below,), (other,)], [(below,), (above, other)])))


def test_a_proof_of_the_first_format_is_checked_without_a_solver():
    """If this fails, the relaxation's rows have changed, and stored proofs need the old ones."""
    proof = ROOT / "tests" / "proof" / "format1"
    code = "import sys; sys.modules.update(clarabel=None, casadi=None, pyomo=None); import hybridopf.cli as c; c.main()"
    out, err = (process := start_process("check-proof", proof, code=code)).communicate()
    assert process.returncode == 0 and "The proof holds" in out, err


def test_a_result_folder_gains_the_gap_and_the_shading(cli, proven, tmp_path):
    result = hybridopf.load_result(proven)
    assert result.summary["proof"]["points"] == len(result.front) and cli("check-proof", proven).status == 0
    assert "Proven impossible" in result.plot().axes[0].get_legend().get_texts()[-1].get_text()
    assert "Proven bounds" in cli("resume", proven).out
    result.save(tmp_path / "copy")
    assert hybridopf.check_proof(tmp_path / "copy")["holds"]


def test_a_shorter_attempt_loses_nothing(proven):
    before = hybridopf.load_result(proven).summary["proof"]
    after = hybridopf.bound(proven, time_limit=1e-3)
    assert after["stopped"] == "time limit" and after["front_gap_percent"] <= before["front_gap_percent"]
    assert hybridopf.check_proof(proven)["holds"]


def test_a_changed_result_shows_no_proof(proven):
    assert "proof" not in hybridopf.resume(proven, generations=25).summary
    assert "proof" not in hybridopf.load_result(proven).summary and not list(proven.glob("proof*"))


@pytest.mark.parametrize("name", ["proof.json", "proof.npz"])
def test_a_result_opens_without_its_damaged_proof(proven, name):
    (proven / name).write_text("damaged")
    assert "proof" not in hybridopf.load_result(proven).summary


def test_a_summary_that_claims_more_than_its_proof_fails(proven):
    summary = json.loads((proven / "summary.json").read_text())
    summary["proof"]["front_gap_percent"] /= 2
    (proven / "summary.json").write_text(json.dumps(summary))
    assert "proof" not in hybridopf.load_result(proven).summary
    assert "summary.json" in hybridopf.check_proof(proven)["faults"][0]


def test_files_that_are_not_ours_are_kept(cli, proof, tmp_path):
    assert "not empty" in cli("bound", "ieee30", "--out", proof).err
    (proof / "proof.json").write_text("mine")
    ended = cli("bound", proof, "--objectives", "cost", "--json")
    assert ended.json["folder"] is None and list(ended.json["bounds"]) == ["cost"]
    assert cli("bound", proof, "--gap", 50).status == 0 and (proof / "proof.edited.json").read_text() == "mine"


def test_run_prove_adds_the_gap(cli, tmp_path):
    model = write_model(tmp_path, DEVICES)
    ended = cli("run", model, "--objectives", "loss", "--generations", 5, "--no-validation", "--prove", "--json")
    assert ended.json["proof"]["bounds"]["loss"]["gap_percent"] < 0.01
    assert cli("check-proof", ended.json["folder"]).status == 0


@pytest.mark.parametrize("flags", [("--time-limit", 0), ("--time-limit", "nan"), ("--gap", -1), ("--relaxation", "qc")])
def test_a_bad_setting_is_refused_before_anything_is_written(cli, tmp_path, flags):
    assert cli("bound", "ieee30", "--out", "out", *flags).status == 2 and not (tmp_path / "out").exists()
