"""Test problems in `jax.numpy`, for any JAX optimizer.

>>> import problems
>>> problem = problems.get("rosenbrock", dim=10)
>>> float(problem.fun(problem.x_min))
0.0
"""

from problems import hydropower
from problems.catalog import get, names
from problems.problem import Problem
from problems.transforms import rotated, shifted

__all__ = ["Problem", "get", "hydropower", "names", "rotated", "shifted"]
