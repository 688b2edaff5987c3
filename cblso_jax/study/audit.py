"""The centre-bias audit (Kudela, 2022): does moving the optimum make a method worse?"""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from cblso_jax.study.errors import ERROR_FLOOR, errors
from cblso_jax.study.experiment import compare, labelled, problem_label
from cblso_jax.task import checks

BIASED_ABOVE = 10


def centre_bias(
    methods: Any, problems: Any, *, shift: float = 0.1, **settings: Any
) -> pd.DataFrame:
    """Measure how much worse each method does when the optimum is moved off the centre.

    The measure is the mean error with the optimum moved, divided by the mean error with it in
    place. Errors are floored at 1e-8. A geometric mean above 10 marks a bias, as in Kudela's
    survey.

    Args:
        methods: As in `compare`.
        problems: As in `compare`. Each needs `f_min` and `x_min`. The audit works best if `x_min`
            is at the centre of the box.
        shift: How far each coordinate of the optimum moves, as a share of the box's width. The
            directions alternate, so that the optimum also leaves the box's diagonal.
        **settings: Passed to `compare`.

    Returns:
        A row for each method: `geometric_mean`, `biased`, and the ratio on each problem.
    """
    shift = checks.real_number("shift", shift, 0, 0.5)
    originals = labelled("problems", problems, lambda problem: problem, problem_label)
    pairs = {name: _in_place_and_moved(name, p, shift) for name, p in originals.items()}
    study = compare(
        methods,
        {f"{name} {form}": p for name, forms in pairs.items() for form, p in forms.items()},
        **settings,
    )

    def error(problem: str, method: str) -> float:
        result = study.results[problem, method]
        return np.maximum(errors(result, result.best_f), ERROR_FLOOR).mean()

    labels = pd.Index(study.settings["methods"], name="method")
    ratios = pd.DataFrame(
        {
            name: [error(f"{name} moved", m) / error(f"{name} in place", m) for m in labels]
            for name in pairs
        },
        index=labels,
    )
    mean = np.exp(np.log(ratios).mean(axis=1))
    verdicts = pd.DataFrame({"geometric_mean": mean, "biased": mean > BIASED_ABOVE})
    return verdicts.join(ratios).reset_index()


def _in_place_and_moved(name: str, problem: Any, shift: float) -> dict[str, Any]:
    known = [
        getattr(problem, field, None) is not None for field in ("f_min", "x_min", "constraints")
    ]
    if known != [True, True, False] or getattr(problem, "lower_outside_box", False):
        raise ValueError(
            f"{name} cannot be audited: that needs f_min and x_min, no constraints, and no lower "
            "value outside the box."
        )
    x_min = np.asarray(problem.x_min, float)
    offset = shift * (np.asarray(problem.upper) - problem.lower) * (-1.0) ** np.arange(len(x_min))
    offset = np.clip(x_min + offset, problem.lower, problem.upper) - x_min

    # The offset is data, so both forms share one compiled program.
    def fun(x: Any, *arguments: Any) -> Any:
        return problem.fun(x - arguments[-1], *arguments[:-1])

    common = {
        field: getattr(problem, field, None) for field in ("lower", "upper", "f_min", "noisy")
    }
    return {
        form: SimpleNamespace(fun=fun, args=(*getattr(problem, "args", ()), by), **common)
        for form, by in {"in place": 0 * offset, "moved": offset}.items()
    }
