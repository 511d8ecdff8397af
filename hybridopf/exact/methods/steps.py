"""Choosing the steps for a goal: proposals from a local model, and Bonmin's branch and bound.

A pattern is a row with the number of each stepped control's position.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hybridopf.exact.ipopt.answer import SOLVED, UNFINISHED
from hybridopf.exact.ipopt.backend import Request
from hybridopf.exact.methods.solver import Ipopt
from hybridopf.exact.model.goal import Goal, Solution, failed
from hybridopf.exact.model.program import OBJECTIVE_SIZE
from hybridopf.numerics.arrays import Floats, Ints
from hybridopf.problem import Problem
from hybridopf.problem.controls.sections import MAX_POSITIONS


def pattern_of(problem: Problem, x: Floats) -> Ints:
    controls = problem.controls
    return np.array([np.abs(controls.allowed[i][:, 0] - x[i]).argmin() for i in controls.stepped], int)


def frozen_at(problem: Problem, pattern: Ints) -> Floats:
    """Return the value of each stepped control, and NaN for the others."""
    controls = problem.controls
    frozen = np.full(len(controls.names), np.nan)
    frozen[controls.stepped] = [controls.allowed[i][k, 0] for i, k in zip(controls.stepped, pattern, strict=True)]
    return frozen


@dataclass(frozen=True, eq=False)
class Question:
    """Which patterns would bring this goal below the cutoff, by the model around one of the goal's solutions?"""

    goal: Goal
    centre: Solution
    cutoff: float
    incumbent: Ints | None
    least_gain: float  # in the goal's own value, like the cutoff
    judged: Sequence[Ints]
    offspring: Sequence[Ints]
    keep: int
    reach: int  # in positions, of a device in a branch; a shunt's effect is nearly linear over its whole range
    solves: int  # of the model, for its own branch and bound


def propose(ipopt: Ipopt, questions: Sequence[Question]) -> list[list[Ints]]:
    """Answer each question with its best patterns first. An executable has no local model, so gives none."""
    if not ipopt.backend.chooses_steps:
        return [[] for _ in questions]
    controls, waiting = ipopt.problem.controls, []
    size = len(controls.stepped)
    in_branch = np.array([controls.kinds[i].at_branches for i in controls.stepped])
    for question in questions:
        arguments = {
            "incumbent": question.incumbent,
            "least_gain": OBJECTIVE_SIZE * question.least_gain,
            "judged": np.array(question.judged, int).reshape(-1, size),
            "offspring": np.array(question.offspring, int).reshape(-1, size),
            "reach": np.where(in_branch, question.reach, MAX_POSITIONS),
            "keep": question.keep,
            "solves": question.solves,
            "cutoff": OBJECTIVE_SIZE * (question.cutoff - question.centre.merit(question.goal)),
        }
        waiting.append(ipopt.submit(_request(ipopt, question.goal, question.centre, "local_model", arguments)))
    answers = [wait() for wait in waiting]
    return [list(answer.x.astype(int)) if answer.status == SOLVED else [] for answer in answers]


def branch_and_bound(
    ipopt: Ipopt, goals: Sequence[Goal], seconds: float, to_beat: Sequence[Solution] | None = None
) -> list[Solution]:
    """Give Bonmin so many seconds for each goal, from its relaxed solution. Its point is solved again and replayed.

    With `to_beat`, it looks only for points that are better than those.
    """
    found = ipopt.solve(goals)
    if not ipopt.problem.controls.has_choices:
        return found
    waiting = {}
    for row, (goal, relaxed) in enumerate(zip(goals, found, strict=True)):
        if relaxed.solved:
            cutoff = OBJECTIVE_SIZE * to_beat[row].merit(goal) if to_beat and to_beat[row].solved else None
            waiting[row] = ipopt.submit(
                _request(ipopt, goal, relaxed, "bonmin", {"seconds": seconds, "cutoff": cutoff})
            )
    frozen = {}
    for row, wait in waiting.items():
        answer, relaxed = wait(), found[row]
        ipopt.count(f"Bonmin: {answer.status}")
        found[row] = failed(answer.status, len(relaxed.objectives))
        if answer.status in (SOLVED, UNFINISHED):
            point = ipopt.program_of(relaxed).point(answer.x)
            steps = frozen_at(ipopt.problem, pattern_of(ipopt.problem, point.controls))
            frozen[row] = replace(goals[row], start=point, guide=None, frozen=steps, pieces=relaxed.pieces)
    for row, solution in zip(frozen, ipopt.solve(list(frozen.values())), strict=True):
        found[row] = solution
    return found


def choose_branch_steps(ipopt: Ipopt, cases: Sequence[tuple[Goal, Solution, float]], nodes: int) -> list[Solution]:
    """For each goal, relaxed solution and cutoff, let Bonmin put the taps and shifters alone on their steps.

    Its limit is in nodes, so the answer does not depend on the machine.
    """
    controls = ipopt.problem.controls
    chosen = branch_steps(ipopt.problem)
    waiting = []
    for goal, relaxed, cutoff in cases:
        arguments = {"seconds": 1e9, "nodes": nodes, "cutoff": OBJECTIVE_SIZE * cutoff}
        waiting.append(ipopt.submit(_request(ipopt, goal, relaxed, "bonmin", arguments, chosen)))
    found, goals = [], {}
    for row, ((goal, relaxed, _), wait) in enumerate(zip(cases, waiting, strict=True)):
        answer = wait()
        ipopt.count(f"Bonmin: {answer.status}")
        found.append(failed(answer.status, len(relaxed.objectives)))
        if answer.status in (SOLVED, UNFINISHED):
            point, frozen = ipopt.program_of(relaxed).point(answer.x), np.full(len(controls.names), np.nan)
            frozen[chosen] = controls.snap(point.controls)[chosen]
            goals[row] = replace(goal, start=point, guide=relaxed, frozen=frozen)
    for row, solution in zip(goals, ipopt.solve(list(goals.values())), strict=True):
        found[row] = solution
    return found


def branch_steps(problem: Problem) -> Ints:
    """Return the stepped controls that are devices in branches."""
    return np.array([i for i in problem.controls.stepped if problem.controls.kinds[i].at_branches], int)


def _request(
    ipopt: Ipopt, goal: Goal, centre: Solution, method: str, arguments: dict[str, Any], chosen: Ints | None = None
) -> Request:
    assert centre.answer
    program, controls = ipopt.program_of(centre), ipopt.problem.controls
    request = program.request(replace(goal, start=None, guide=centre, frozen=None, pieces=centre.pieces))
    chosen = controls.stepped if chosen is None else chosen
    shares = program.share_positions  # of a device at each place, where places are relaxed: each is 0 or 1
    steps = {
        "variables": np.r_[program.control_positions[chosen], shares],
        "positions": [controls.allowed[i][:, 0] * controls.scale[i] for i in chosen] + [np.arange(2.0)] * len(shares),
    }
    return replace(request, x=centre.answer.x, method=(method, steps | arguments))
