"""Every speed target, with whole processes timed against the first release in the same run.

python -m benchmarks.targets [ROW ...] [--old CHECKOUT] [--repeats N] [--no-finishing]

Without rows it measures all but the large networks, which take from minutes to an hour each. `large` names those.
"""

import argparse
import statistics
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import hybridopf
from benchmarks.common import Cost, hardware, heading, pglib_case, row
from benchmarks.releases import CHECKOUT, FIRST_RELEASE, Release, from_checkout, from_history, summary_of
from benchmarks.runs import model_of

_TABLE = CHECKOUT / "tests" / "tables" / "samples" / "good.csv"


class Bench:
    def __init__(self, old: Release, new: Release, repeats: int, finishing: bool) -> None:
        self.old, self.new, self.repeats, self.finishing = old, new, repeats, finishing
        self.own_flags = [] if finishing else ["--no-finishing"]
        self.old_run = cache(old.run)  # of a large network, which two rows may need

    def compile(self, *objectives: str) -> None:
        """Give both releases the kernels of a run."""
        self.old.run("ieee30", "--generations", 1, "--no-validation", *objectives)
        self.new.run("ieee118", "--generations", 1, "--no-validation", *objectives, *self.own_flags)

    def medians(self, old: Callable[[], Cost], new: Callable[[], Cost]) -> tuple[float, float]:
        """Time two commands in turns, so that a busy spell of the machine slows both alike."""
        pairs = [(old().seconds, new().seconds) for _ in range(self.repeats)]
        before, now = (statistics.median(seconds) for seconds in zip(*pairs, strict=True))
        return before, now


def show(work: str, before: str, now: str, result: str, target: str, is_met: bool) -> None:
    row(work, before, now, result if is_met else f"**{result}**", target)


def show_ratio(work: str, before: float, now: float, target: float, unit: str = "s") -> None:
    show(
        work,
        f"{before:.3g} {unit}",
        f"{now:.3g} {unit}",
        f"{before / now:.2f}×",
        f"{target:g}×",
        before / now >= target,
    )


def short_command(work: str, arguments: tuple[Any, ...], bench: Bench) -> None:
    old, new = (partial(release.command, *arguments) for release in (bench.old, bench.new))
    old(), new()  # they compile their kernels
    show_ratio(work, *bench.medians(old, new), 2)


def whole_run(work: str, arguments: tuple[Any, ...], target: float, bench: Bench, is_first: bool = False) -> None:
    if not is_first:
        bench.compile(*(arguments[1:] if "--objectives" in arguments else ()))
    before, now = bench.medians(
        lambda: bench.old.run(*arguments, is_first=is_first)[0],
        lambda: bench.new.run(*arguments, *bench.own_flags, is_first=is_first)[0],
    )
    show_ratio(work, before, now, target)


def switching(_: Bench) -> None:
    from benchmarks.flows import against_lightsim

    ours, theirs, *_details = against_lightsim("ieee118", switching=True)
    show_ratio("`evaluate`, 118 buses, switching on, against lightsim2grid", theirs * 2e4, ours * 2e4, 8, "µs")


def threads_on_a_batch(_: Bench) -> None:
    from benchmarks.flows import one_and_two_threads, two_processes

    one, two = one_and_two_threads("ieee118", 50)
    work = f"Two threads against one, 50 vectors; two separate processes give {two_processes():.2f}×"
    show_ratio(work, one * 1e3, two * 1e3, 1.6, "ms")


def threads_on_a_run(bench: Bench) -> None:
    from benchmarks.flows import solved_on_one_and_two_threads

    one, two = solved_on_one_and_two_threads("cost,loss", finishing=bench.finishing)["total"]
    show_ratio("Two threads against one, `solve` on `ieee118`", one, two, 1.6)


def large_run(model: Path, bench: Bench) -> tuple[Cost, int, dict[str, Any] | None]:
    """Return a run's cost, its number of points and its validation. Every point must replay as feasible."""
    bench.compile()
    cost, folder = bench.new.run(model, *bench.own_flags)
    result = hybridopf.load_result(folder)
    if not result.evaluate().feasible.all():
        raise RuntimeError(f"a point of {model.name} does not replay")
    return cost, len(result.front), result.summary["validation"]


def describe(points: int, cost: Cost, validation: dict[str, Any] | None) -> str:
    found = f"{points} points in {cost.seconds:.0f} s and {cost.gigabytes:.1f} GB"
    if not validation:
        return f"{found}; not validated"
    return f"{found}; ε {validation['additive_epsilon']:.2%}, median gap {median_gap(validation):.4f}%"


def median_gap(validation: dict[str, Any]) -> float:
    gap = validation["cost_gap_percent"]["median"]
    return float("nan") if gap is None else gap


def old_front(name: str, bench: Bench) -> tuple[float, str]:
    """Return the seconds of the old release's run on a case, and what it gave."""
    cost, folder = bench.old_run(pglib_case(name))
    summary = summary_of(folder)
    return cost.seconds, describe(summary["points"], cost, summary["validation"])


def dense_front(name: str, bench: Bench) -> None:
    cost, points, found = large_run(pglib_case(name), bench)
    seconds, before = old_front(name, bench)
    is_close = found is not None and found["additive_epsilon"] <= 0.004 and median_gap(found) <= 0.01
    target = "200 points in 1× the time; ε 0.4%, median gap 0.01%"
    is_met = points >= 200 and cost.seconds <= seconds and is_close
    show(f"`{name}`", before, describe(points, cost, found), f"{cost.seconds / seconds:.2f}× the time", target, is_met)


def stepped_front(name: str, bench: Bench) -> None:
    cost, points, found = large_run(model_of(name, bench.new.folder), bench)
    seconds, before = old_front(name, bench)
    show(
        f"`{name}`, all taps stepped",
        f"without taps: {before}",
        describe(points, cost, found),
        f"{cost.seconds / seconds:.2f}× the time",
        "200 points in 3× the time, with their gap",
        points >= 200 and cost.seconds <= 3 * seconds and found is not None,
    )


def largest_front(name: str, bench: Bench) -> None:
    cost, points, found = large_run(pglib_case(name), bench)
    anchor = bench.old.command("anchors", pglib_case(name), "--objectives", "cost").seconds
    show(
        f"`{name}`",
        f"cold cost anchor in {anchor:.0f} s",
        describe(points, cost, found),
        f"{cost.seconds / anchor:.1f}× the time",
        "100 validated points in 10× the time and 8 GB",
        points >= 100 and cost.seconds <= 10 * anchor and cost.gigabytes <= 8 and found is not None,
    )


QUICK: dict[str, Callable[[Bench], None]] = {
    "run30": partial(whole_run, "`run ieee30`", ("ieee30",), 2),
    "run118": partial(whole_run, "`run ieee118`", ("ieee118",), 2),
    "first30": partial(whole_run, "`run ieee30`, the first after installing", ("ieee30",), 1.7, is_first=True),
    "first118": partial(whole_run, "`run ieee118`, the first after installing", ("ieee118",), 1.7, is_first=True),
    "evaluate": partial(short_command, "`evaluate` of one table", ("evaluate", "ieee30", _TABLE)),
    "anchors": partial(short_command, "`anchors ieee30`", ("anchors", "ieee30")),
    "long": partial(whole_run, "`run ieee118`, 250,000 flows", ("ieee118", "--generations", 5000), 2),
    "four": partial(
        whole_run, "`run ieee118`, four objectives", ("ieee118", "--objectives", "cost,loss,vdev,modal"), 3
    ),
    "switching": switching,
    "threads-batch": threads_on_a_batch,
    "threads-run": threads_on_a_run,
}
LARGE: dict[str, Callable[[Bench], None]] = {
    "case1354": partial(dense_front, "case1354_pegase"),
    "case2869": partial(dense_front, "case2869_pegase"),
    "case1354-stepped": partial(stepped_front, "case1354_pegase"),
    "case9241": partial(largest_front, "case9241_pegase"),
    "case10000": partial(largest_front, "case10000_goc"),
}


def main() -> None:
    rows = QUICK | LARGE
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"large, or any of: {' '.join(rows)}")
    parser.add_argument("--old", type=Path, help=f"a checkout of the old release; default: {FIRST_RELEASE} from git")
    parser.add_argument("--repeats", type=int, default=3, help="of each command but the large ones; the median counts")
    parser.add_argument("--no-finishing", action="store_true", help="leave out what the first release did not do")
    given = parser.parse_args()
    names = [name for word in given.rows for name in (LARGE if word == "large" else [word])] or list(QUICK)
    if unknown := [name for name in names if name not in rows]:
        parser.error(f"unknown row {unknown[0]!r}; choose from large {' '.join(rows)}")
    with tempfile.TemporaryDirectory() as scratch:
        place = Path(scratch, "old")
        old = from_checkout(given.old, place) if given.old else from_history(FIRST_RELEASE, place)
        bench = Bench(old, from_checkout(CHECKOUT, Path(scratch, "new")), given.repeats, not given.no_finishing)
        print(hardware())
        heading("A result that misses its target is bold", "Work", "Compared with", "Now", "Result", "Target")
        for name in names:
            rows[name](bench)


if __name__ == "__main__":
    main()
