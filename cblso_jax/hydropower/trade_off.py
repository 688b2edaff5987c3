"""What firm power costs in energy."""

import dataclasses
import numbers
from typing import TYPE_CHECKING

import numpy as np

from cblso_jax.hydropower.slp.conflict import max_firm_power
from cblso_jax.hydropower.slp.iteration import climb
from cblso_jax.hydropower.slp.linear_program import Goal
from cblso_jax.hydropower.slp.optimum import from_feasible, optimum, with_values
from cblso_jax.hydropower.solver import check_request
from problems.hydropower import Case

if TYPE_CHECKING:
    import pandas as pd

_SHORT_OF_GREATEST = 1e-3  # MW; at the very end the marginal value has no bound


def firm_power_trade_off(case: Case, points: int = 9) -> "pd.DataFrame":
    """Tabulate the best schedule's figures at evenly spaced firm powers.

    Each firm power is held in every period. The first row has the greatest firm power that costs
    nothing. The last has the greatest that can be held. If those two are equal, the table has one
    row. The case's own firm power and guarantee rate are ignored.

    Returns:
        The columns `firm_power_mw`, `energy_gwh`, `spill_hm3`, `firm_power_value` (as in
        `Schedule`) and, with prices, `revenue`.
    """
    import pandas as pd

    check_request([case], "slp")
    if not isinstance(points, numbers.Integral) or points < 2:
        raise ValueError(f"points must be a whole number of at least 2, not {points!r}.")
    case = dataclasses.replace(case, firm_power=0.0, guarantee_rate=None)
    free = optimum(case)
    if not free.feasible:
        raise ValueError(f"{case.name} has no feasible schedule. {free.conflict}")
    point, least = max_firm_power(case, free.levels), free.firm_power_mw
    greatest = point.schedule.firm_power_mw - _SHORT_OF_GREATEST
    found = {least: free}
    # Downwards, so that each schedule is a feasible start for the next.
    for firm_power in np.linspace(greatest, least, points)[:-1] if greatest > least else []:
        goal = Goal(np.full(case.stop - case.start, firm_power))
        start, point = point, climb(case, goal, point.schedule.levels)
        if point.ended_infeasible:
            goal, point = from_feasible(case, goal, point if point.feasible else start)
        found[firm_power] = with_values(case, goal, point)
    return pd.DataFrame(
        {"firm_power_mw": firm_power, "energy_gwh": schedule.energy_gwh}
        | {"spill_hm3": schedule.spill_hm3, "firm_power_value": schedule.firm_power_value}
        | ({} if schedule.revenue is None else {"revenue": schedule.revenue})
        for firm_power, schedule in sorted(found.items())
    )
