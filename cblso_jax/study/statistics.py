"""Nonparametric tests on values where lower is better. A failed run counts as `inf`."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

SIGNIFICANCE = 0.05


class SignedRank(NamedTuple):
    r_better: float  # the rank sum of the pairs in which the first sample is lower
    r_worse: float
    p_value: float


class Friedman(NamedTuple):
    mean_ranks: np.ndarray
    p_value: float
    holm_p_values: np.ndarray  # of each method against the one with the best rank
    critical_difference: float  # Nemenyi's


def signed_rank(first: Any, second: Any) -> SignedRank:
    """Wilcoxon's two-sided test on pairs. Equal pairs are dropped, as the paper drops them."""
    first, second = np.asarray(first, float), np.asarray(second, float)
    unequal = first != second
    gaps = first[unequal] - second[unequal]
    if not len(gaps):
        return SignedRank(0.0, 0.0, 1.0)
    signed = np.sign(gaps) * stats.rankdata(np.abs(gaps))
    p_value = float(stats.wilcoxon(signed).pvalue)
    return SignedRank(
        float(np.abs(signed[signed < 0]).sum()), float(signed[signed > 0].sum()), p_value
    )


def rank_sum(first: Any, second: Any) -> tuple[float, str]:
    """Wilcoxon's two-sided test on independent samples. Returns p and the first one's verdict."""
    ranks = stats.rankdata(np.concatenate([first, second]))
    if np.ptp(ranks) == 0:
        return 1.0, "same"
    ours, theirs = ranks[: len(first)], ranks[len(first) :]
    p_value = float(stats.mannwhitneyu(ours, theirs).pvalue)
    return p_value, verdict(p_value, ours.mean() < theirs.mean())


def verdict(p_value: float, ahead: bool) -> str:
    return "same" if p_value >= SIGNIFICANCE else "better" if ahead else "worse"


def holm(p_values: Any) -> np.ndarray:
    """Holm's step-down adjustment."""
    order = np.argsort(p_values)
    scaled = np.asarray(p_values, float)[order] * np.arange(len(order), 0, -1)
    return np.minimum(np.maximum.accumulate(scaled), 1)[np.argsort(order)]


def friedman(values: Any) -> Friedman:
    """Friedman's test on a row per problem and a column per method (Demsar, 2006)."""
    ranks = stats.rankdata(values, axis=1)
    problems, methods = ranks.shape
    mean_ranks = ranks.mean(axis=0)
    if np.ptp(ranks) == 0:
        p_value = 1.0
    elif methods == 2:  # SciPy wants three; with two it is the sign test
        wins, losses = np.sum(ranks[:, 0] == 1), np.sum(ranks[:, 0] == 2)
        p_value = float(stats.binomtest(int(wins), int(wins + losses)).pvalue)
    else:
        p_value = float(stats.friedmanchisquare(*ranks.T).pvalue)
    error = np.sqrt(methods * (methods + 1) / (6 * problems))
    others = np.arange(methods) != np.argmin(mean_ranks)
    adjusted = np.full(methods, np.nan)
    adjusted[others] = holm(2 * stats.norm.sf((mean_ranks[others] - mean_ranks.min()) / error))
    quantile = stats.studentized_range.ppf(1 - SIGNIFICANCE, max(methods, 2), np.inf)
    return Friedman(mean_ranks, p_value, adjusted, float(quantile / np.sqrt(2) * error))
