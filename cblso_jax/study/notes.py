"""What a reader must know before trusting a study's tables."""

import itertools

import numpy as np

from cblso_jax.study.errors import ERROR_FLOOR, STEPS_OF_ROUNDING, float32_step, record_margin
from cblso_jax.study.protocols import Comparison

_MOST_NAMED = 5
_FAIR_SHARE = 0.9  # of the budget; a method may leave out its last generation


def doubts(study: Comparison) -> list[str]:
    """Reasons why a verdict may not be the methods' own."""
    notes = [note for method in study.settings["methods"] for note in _of_wrapper(study, method)]
    return _of_rounding(study) + notes


def records(study: Comparison) -> list[str]:
    notes = []
    for problem in study.settings["problems"]:
        margins = {m: record_margin(study.results[problem, m]) for m in study.settings["methods"]}
        if margins[method := max(margins, key=margins.__getitem__)]:
            f_min = study.results[problem, method].settings["f_min"]
            notes.append(
                f"A record fell on {problem}: {method} found {f_min - margins[method]:.10g}, which "
                f"is {margins[method]:.3g} below the best known value, {f_min:.10g}. Errors below "
                "that value are negative. Check the point, and then f_min."
            )
    return notes


def _of_rounding(study: Comparison) -> list[str]:
    unresolved = [name for name in study.settings["problems"] if _rests_on_rounding(study, name)]
    if not unresolved:
        return []
    return [
        f"On {_named(unresolved)}, float32 cannot resolve the errors that the verdicts rest on. "
        'Call jax.config.update("jax_enable_x64", True) first, and compare again.'
    ]


def _of_wrapper(study: Comparison, method: str) -> list[str]:
    """The usual slips in a function that calls another library's optimizer."""
    early, alike = [], []
    for problem in study.settings["problems"]:
        result, budget = study.results[problem, method], study.settings["max_evaluations"]
        if result.settings["population"] is not None:  # it is one of ours
            return []
        unsolved = (result.status != "target") & (study.scores(problem, method) != 0)
        if (unsolved & (result.evaluations < _FAIR_SHARE * budget)).mean() > 0.5:
            early.append(problem)
        if len(result.history) > 1 and (result.history == result.history[0]).all():
            alike.append(problem)
    faults = {
        "stopped well before the budget in most runs on {}, without reaching the optimum. For "
        "equal evaluations, lift its own limits or restart it.": early,
        "made the same run each time on {}, but the tests take runs to be independent. Does it use "
        "its seed?": alike,
    }
    return [f"{method} {fault.format(_named(where))}" for fault, where in faults.items() if where]


def _named(problems: list[str]) -> str:
    return ", ".join(problems[:_MOST_NAMED]) + " and more" * (len(problems) > _MOST_NAMED)


def _rests_on_rounding(study: Comparison, problem: str) -> bool:
    """Whether many runs end a few steps of float32 from a rival's runs, or from the target."""
    scores, margins = {}, {}
    for method in study.settings["methods"]:
        scores[method] = study.scores(problem, method)
        margins[method] = STEPS_OF_ROUNDING * float32_step(study.results[problem, method])
    for first, second in itertools.combinations(scores, 2):
        margin = max(margins[first], margins[second])
        is_coarse = margin > STEPS_OF_ROUNDING * ERROR_FLOOR
        if is_coarse and _share_near(scores[first], scores[second], margin) > 1 / 3:
            return True
    tolerance = study._tolerance(problem)
    return tolerance is not None and any(
        margin > tolerance and np.median(scores[method]) <= margin
        for method, margin in margins.items()
    )


def _share_near(first: np.ndarray, second: np.ndarray, margin: float) -> float:
    """Of all pairs of one value from each."""
    own, others = first[np.isfinite(first)], np.sort(second)
    counts = np.searchsorted(others, own + margin, "right") - np.searchsorted(others, own - margin)
    return float(counts.sum() / (len(first) * len(second)))
