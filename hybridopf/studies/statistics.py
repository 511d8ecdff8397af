"""Medians, rank tests and Friedman ranks over a study's runs. No run is ever left out."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from hybridopf.arrays import Floats

# Each indicator, and the sign that makes more better.
INDICATORS = {"hypervolume_share": 1, "igd_plus": -1, "additive_epsilon": -1}
EFFORT = (
    "flows_to_target",
    "seconds_to_target",
    "points",
    "evaluations",
    "nlp_solves",
    "nlp_seconds",
    "seconds",
)


def quartiles(values: Floats) -> Floats:
    """Interpolated, and infinite where they touch an infinite value."""
    values = np.asarray(values, float)
    values = values[~np.isnan(values)]  # only the seconds of a crashed run are unknown
    if not len(values):
        return np.full(3, np.nan)
    touched = np.percentile(values, [25, 50, 75], method="higher")
    finite = np.where(np.isinf(values), values[np.isfinite(values)].max(initial=0), values)
    return np.where(np.isinf(touched), np.inf, np.percentile(finite, [25, 50, 75]))


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    rows = []
    measures = [*INDICATORS, *EFFORT, *(name for name in runs.columns if name.startswith("least_"))]
    for (scenario, method), own in runs.groupby(["scenario", "method"], sort=False):
        row = {"scenario": scenario, "method": method, "runs": len(own)}
        row |= {
            "feasible_share": (own["points"] > 0).mean(),
            "reached_share": np.isfinite(own["flows_to_target"]).mean(),
        }
        for measure in measures:
            low, median, high = quartiles(own[measure].to_numpy())
            row |= {f"{measure}_median": median, f"{measure}_iqr": np.inf if np.isinf(high) else high - low}
        rows.append(row)
    return pd.DataFrame(rows)


def holm(p: Floats) -> Floats:
    order, adjusted = p.argsort(), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def pairwise_tests(runs: pd.DataFrame) -> pd.DataFrame:
    """Two-sided Mann–Whitney tests, Holm-corrected within each scenario and indicator.

    `a12` is Vargha and Delaney's effect size: the chance that a run of `method` beats one of `other`.
    """
    rows = []
    for scenario, own in runs.groupby("scenario", sort=False):
        for indicator, sign in INDICATORS.items():
            samples = {
                method: sign * group[indicator].to_numpy() for method, group in own.groupby("method", sort=False)
            }
            pairs = list(combinations(samples, 2))
            found = np.array([_mann_whitney(samples[a], samples[b]) for a, b in pairs]).reshape(-1, 2)
            rows += [
                (scenario, indicator, *pair, *test, p)
                for pair, test, p in zip(pairs, found, holm(found[:, 1]), strict=True)
            ]
    return pd.DataFrame(rows, columns=["scenario", "indicator", "method", "other", "a12", "p", "p_holm"])


def _mann_whitney(a: Floats, b: Floats) -> tuple[float, float]:
    ranks = stats.rankdata(np.r_[a, b])
    if np.ptp(ranks) == 0 or np.isnan(ranks).any():
        return 0.5, 1.0
    test = stats.mannwhitneyu(ranks[: len(a)], ranks[len(a) :])
    return test.statistic / (len(a) * len(b)), test.pvalue


def friedman_ranks(table: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean rank of its median over the scenarios; 1 is best. The test needs three methods."""
    rows = []
    for indicator, sign in INDICATORS.items():
        medians = table.pivot(index="scenario", columns="method", values=f"{indicator}_median")[
            table["method"].unique()
        ]
        ranks = (-sign * medians).rank(axis=1, na_option="bottom")
        testable = len(ranks) > 1 and ranks.shape[1] > 2 and ranks.std(axis=1).any()
        p = stats.friedmanchisquare(*ranks.to_numpy().T).pvalue if testable else np.nan
        rows += [(indicator, method, rank, p) for method, rank in ranks.mean().items()]
    return pd.DataFrame(rows, columns=["indicator", "method", "mean_rank", "friedman_p"])
