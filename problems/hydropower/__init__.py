"""Dispatch of a cascade of hydropower plants (Liu and Wu, 2022, section V).

>>> case = wujiang()[1]
>>> schedule = case.schedule(dddp(case))
>>> schedule.feasible
True
"""

from problems.hydropower.cascade import Cascade, Case, batch
from problems.hydropower.dynamic import dddp
from problems.hydropower.files.cascade_tables import read
from problems.hydropower.files.schedule_table import read_schedules
from problems.hydropower.plant import Plant
from problems.hydropower.reconstruction import write_example, wujiang
from problems.hydropower.rules import RuleCurves
from problems.hydropower.schedule import Schedule

__all__ = [
    "Cascade",
    "Case",
    "Plant",
    "RuleCurves",
    "Schedule",
    "batch",
    "dddp",
    "read",
    "read_schedules",
    "write_example",
    "wujiang",
]
