"""Medians, rank tests and Friedman ranks over a study's runs. No run is ever left out."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from hybridopf.numerics.arrays import Floats

# Each indicator, and the sign that makes more better. The value is the indicator of a single objective.
FRONT_INDICATORS = {"hypervolume_share": 1, "igd_plus": -1, "additive_epsilon": -1}
INDICATORS = FRONT_INDICATORS | {"value": -1}
EFFORT = (
    "flows_to_target",
    "seconds_to_target",
    "points",
    "evaluations",
    "nlp_solves",
    "nlp_seconds",
    "seconds",
)
MANN_WHITNEY, SIGN, NO_TEST = "Mann-Whitney", "sign", "none"
SOLVER_TOLERANCE = 1e-6


def tolerance(values: Any) -> Any:
    """How far apart two results can be through the solvers' tolerances alone: relative, and absolute below 1."""
    return SOLVER_TOLERANCE * np.maximum(np.abs(values), 1)


def tied_ranks(values: Floats) -> Floats:
    """Ranks from 1 upwards, shared by neighbours that are within tolerance of each other."""
    order = np.argsort(values, kind="stable")
    low, high = values[order][:-1], values[order][1:]
    with np.errstate(invalid="ignore"):  # two infinite values are not apart
        apart = high - low > tolerance(np.minimum(np.abs(low), np.abs(high)))
    groups = np.empty(len(values))
    groups[order] = np.r_[0, apart.cumsum()]
    return stats.rankdata(groups)


def quartiles(values: Floats) -> Floats:
    """Interpolated, and infinite where they touch an infinite value."""
    values = np.asarray(values, float)
    values = values[~np.isnan(values)]  # the seconds of a crashed run, or a measure that the scenario lacks
    if not len(values):
        return np.full(3, np.nan)
    touched = np.percentile(values, [25, 50, 75], method="higher")
    finite = np.where(np.isinf(values), values[np.isfinite(values)].max(initial=0), values)
    return np.where(np.isinf(touched), np.inf, np.percentile(finite, [25, 50, 75]))


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    rows = []
    measures = [*FRONT_INDICATORS, *EFFORT, *(name for name in runs.columns if name.startswith("least_"))]
    for (scenario, method), own in runs.groupby(["scenario", "method"], sort=False):
        row = {"scenario": scenario, "method": method, "runs": len(own)}
        row |= {
            "feasible_share": (own["points"] > 0).mean(),
            "reached_share": np.isfinite(own["flows_to_target"]).mean(),
        }
        for measure in measures:
            row |= _median_and_spread(measure, own[measure].to_numpy())
        for measure in ("value", "gap_percent"):
            values = own[measure].to_numpy()
            row |= _median_and_spread(measure, values) | _best_to_worst(measure, values)
        rows.append(row)
    return pd.DataFrame(rows)


def _median_and_spread(measure: str, values: Floats) -> dict[str, float]:
    low, median, high = quartiles(values)
    return {f"{measure}_median": median, f"{measure}_iqr": np.inf if np.isinf(high) else high - low}


def _best_to_worst(measure: str, values: Floats) -> dict[str, float]:
    """With the sample standard deviation. A run with nothing feasible makes all but the best infinite."""
    if np.isinf(values).any():
        deviation = np.inf
    elif len(values) == 1:
        deviation = np.nan
    else:
        deviation = (values - values[0]).std(ddof=1)  # exactly 0 for equal values
    found = {"best": values.min(), "mean": values.mean(), "worst": values.max(), "std": deviation}
    return {f"{measure}_{name}": figure for name, figure in found.items()}


def holm(p: Floats) -> Floats:
    """Holm's correction, over the tests that were made: NaN stays NaN and does not count."""
    made, adjusted = np.flatnonzero(~np.isnan(p)), np.full(len(p), np.nan)
    order = made[p[made].argsort()]
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def pairwise_tests(runs: pd.DataFrame) -> pd.DataFrame:
    """Two-sided tests of each pair of methods, Holm-corrected within each scenario and indicator.

    `a12` is Vargha and Delaney's effect size: the chance that a run of `method` beats one of `other`.
    """
    rows = []
    for scenario, own in runs.groupby("scenario", sort=False):
        fixed = set(own["method"][own["deterministic"]]) if "deterministic" in own else set()
        for indicator, sign in INDICATORS.items():
            if indicator not in own or own[indicator].isna().any():
                continue
            samples = {
                method: sign * group[indicator].to_numpy(float) for method, group in own.groupby("method", sort=False)
            }
            pairs = list(combinations(samples, 2))
            found = [compare_samples(samples[a], samples[b], a in fixed, b in fixed) for a, b in pairs]
            corrected = holm(np.array([p for _, p, _ in found]))
            for pair, (a12, p, name), p_holm in zip(pairs, found, corrected, strict=True):
                rows.append((scenario, indicator, *pair, a12, p, p_holm, name))
    return pd.DataFrame(rows, columns=["scenario", "indicator", "method", "other", "a12", "p", "p_holm", "test"])


def compare_samples(a: Floats, b: Floats, a_is_fixed: bool, b_is_fixed: bool) -> tuple[float, float, str]:
    """Give A12, p and the name of the test. A fixed sample is one value, however many seeds it stands for."""
    a, b = a[:1] if a_is_fixed else a, b[:1] if b_is_fixed else b
    ranks = tied_ranks(np.r_[a, b])
    a, b = ranks[: len(a)], ranks[len(a) :]
    a12 = (a.sum() - len(a) * (len(a) + 1) / 2) / (len(a) * len(b))
    if a_is_fixed and b_is_fixed:
        return a12, np.nan, NO_TEST
    if a_is_fixed or b_is_fixed:
        return a12, _sign_test(a - b), SIGN
    return a12, stats.mannwhitneyu(a, b).pvalue if np.ptp(ranks) else 1.0, MANN_WHITNEY


def _sign_test(differences: Floats) -> float:
    """The p of the hypothesis that the differences have median 0. Ties count for the hypothesis.

    It is exact for any distribution. Wilcoxon's test needs a symmetric one, and runs crowd below the optimum.
    """
    most = max((differences > 0).sum(), (differences < 0).sum())
    return min(2 * stats.binom.sf(most - 1, len(differences), 0.5), 1.0)


def friedman_ranks(table: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean rank of its median, over the scenarios that have the indicator; 1 is best.

    The test needs three methods and two scenarios.
    """
    rows, methods = [], table["method"].unique()
    for indicator, sign in INDICATORS.items():
        if f"{indicator}_median" not in table:
            continue
        medians = table.pivot(index="scenario", columns="method", values=f"{indicator}_median")[methods].dropna()
        if medians.empty:
            continue
        ranks = np.array([tied_ranks(-sign * own) for own in medians.to_numpy(float)])
        testable = len(ranks) > 1 and len(methods) > 2 and np.ptp(ranks, axis=1).any()
        p = stats.friedmanchisquare(*ranks.T).pvalue if testable else np.nan
        rows += [(indicator, method, rank, p) for method, rank in zip(methods, ranks.mean(axis=0), strict=True)]
    return pd.DataFrame(rows, columns=["indicator", "method", "mean_rank", "friedman_p"])
