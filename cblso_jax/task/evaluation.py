"""What the user's functions give."""

from typing import Any, NamedTuple

import numpy as np


class Evaluation(NamedTuple):
    """What the user's functions gave for one point, or with a row for each of many.

    Attributes:
        value: The objective, or NaN where `keep_feasible` forbids it. With several, their weighted
            sum.
        violation: The summed constraint violation; `None` without constraints.
        margins: How far the point is past each constraint; <= 0 where that holds.
        objectives: With several objectives, all of them, as costs to minimize.
        aux: With `has_aux`, where it is asked for, the objective's second output.
        gradients: Where it is asked for, the objective's gradient by the flat point.
        residuals: Of a fit, whose value is the sum of their squares.
        curvatures: Of a fit, beside its gradient: Gauss and Newton's estimate of the Hessian.
        jacobian: Of a fit on the host, the user's.
    """

    value: Any
    violation: Any = None
    margins: Any = None
    objectives: Any = None
    aux: Any = None
    gradients: Any = None
    residuals: Any = None
    curvatures: Any = None
    jacobian: Any = None

    def with_jacobian(self, xp: Any, jacobian: Any) -> "Evaluation":
        """With a fit's derivatives. One residual's NaN, as of a root at 0, must not spoil them."""
        known = xp.where(xp.isfinite(jacobian), jacobian, 0)
        exactly = {} if xp is np else {"precision": "highest"}
        with np.errstate(all="ignore"):
            gradients = 2 * (known * self.residuals[..., None]).sum(axis=-2)
            curvatures = 2 * xp.matmul(known.mT, known, **exactly)
        return self._replace(gradients=gradients, curvatures=curvatures)
