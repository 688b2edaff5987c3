"""Calls the user's functions as plain Python, for `host=True`."""

from typing import Any, cast

import numpy as np

from cblso_jax.task.evaluation import Evaluation
from cblso_jax.task.forms import form_of
from cblso_jax.task.jac import flat_slopes, value_and_slopes
from cblso_jax.task.outputs import own_copy, row_of, value_and_aux
from cblso_jax.task.precision import full_products
from cblso_jax.task.task import Task


@full_products()
def evaluate_on_host(
    task: Task, points: np.ndarray, keys: Any, found: list[Evaluation], has_aux: bool = False
) -> None:
    """Append each flat point's evaluation to `found`, by plain calls.

    What was found stays in the list if a call raises.
    """
    args, unflatten, fun = task.arguments(), task.unflattener(), task.fun.value
    takes_key, jac = task.takes_key, cast(Any, task.jac and task.jac.value)
    is_scalar = not (task.several_objectives or task.vectorized or task.is_fit)
    form, held = task.derivatives and form_of(task.space), task.space.held

    def called(points: np.ndarray, row: int) -> tuple[Any, Any, Any]:
        given, aux, slopes = (keys[row], *args) if takes_key else args, None, None
        value = fun(unflatten(points.copy()), *given)  # a simulator may write into its argument
        if jac is True:
            value, slopes = value_and_slopes(value)
        if has_aux:
            value, aux = value_and_aux(value)
        if not (is_scalar and isinstance(value, float)):
            value = task.checked(np, value, points.shape[:-1])
        if task.derivatives != "given" or not np.isfinite(value).any():
            return value, aux, None
        slopes = slopes if jac is True else jac(unflatten(points.copy()), *given)
        return (
            value,
            aux,
            flat_slopes(np, form, held and held.value, slopes, points, np.shape(value)),
        )

    if is_scalar and not (task.constraints or has_aux or jac):
        for row, point in enumerate(points):  # the usual case, where microseconds count
            found.append(Evaluation(called(point, row)[0]))
        return
    is_guarded = any(any(constraint.kept) for constraint in task.constraints)
    guards = [task.limits_on_host(point, args) for point in points] if is_guarded else []
    rows = [row for row in range(len(points)) if not guards or guards[row][2]]
    places = {row: place for place, row in enumerate(rows)}
    batch: Any = called(points[rows], 0) if task.vectorized and rows else None
    for row, point in enumerate(points):
        if row not in places:
            found.append(Evaluation(np.nan, *guards[row][:2]))
            continue
        if task.vectorized:
            value, slopes = (a if a is None else a[places[row]] for a in batch[::2])
            aux = has_aux and row_of(batch[1], places[row], len(rows))
        else:
            value, aux, slopes = called(point, row)
        aux = own_copy(aux) if has_aux else None
        violation = margins = None
        if task.constraints:
            violation, margins, _ = guards[row] if guards else task.limits_on_host(point, args)
        one = task.evaluation(np, value, violation, margins, aux)
        if task.is_fit and slopes is not None:
            found.append(one.with_jacobian(np, slopes)._replace(jacobian=slopes))
        else:
            found.append(one._replace(gradients=slopes))
