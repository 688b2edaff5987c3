"""What a reader must know before trusting a study's tables."""

import itertools

import numpy as np

from cblso_jax.study.errors import ERROR_FLOOR, STEPS_OF_ROUNDING, float32_step, record_margin
from cblso_jax.study.protocols import Comparison

_MOST_NAMED = 5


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


def rounding(study: Comparison) -> list[str]:
    unresolved = [name for name in study.settings["problems"] if _rests_on_rounding(study, name)]
    if not unresolved:
        return []
    named = ", ".join(unresolved[:_MOST_NAMED]) + " and more" * (len(unresolved) > _MOST_NAMED)
    return [
        f"On {named}, float32 cannot resolve the errors that the verdicts rest on. Call "
        'jax.config.update("jax_enable_x64", True) before making the problems, and compare again.'
    ]


def _rests_on_rounding(study: Comparison, problem: str) -> bool:
    """Whether two methods end a few steps of float32 apart, or one as near a finer target."""
    steps, medians = {}, {}
    for method in study.settings["methods"]:
        result = study.results[problem, method]
        medians[method] = float(np.median(study.scores(problem, method)))
        if np.isfinite(medians[method]):
            steps[method] = float32_step(result)
    for first, second in itertools.combinations(steps, 2):
        step = max(steps[first], steps[second])
        if step > ERROR_FLOOR and abs(medians[first] - medians[second]) <= STEPS_OF_ROUNDING * step:
            return True
    tolerance = study._tolerance(problem)
    return tolerance is not None and any(
        step > tolerance and medians[method] <= STEPS_OF_ROUNDING * step
        for method, step in steps.items()
    )
