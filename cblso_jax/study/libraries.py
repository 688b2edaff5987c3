"""The problems of `ioh` and COCO, as objects with `fun`, `lower` and `upper`."""

import warnings
from types import SimpleNamespace
from typing import Any

import numpy as np


def adapted(problem: Any) -> Any:
    """A library's problem in our form. Any other is returned as it is."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(problem).__mro__}
    if "ioh" in libraries and hasattr(problem, "meta_data"):
        return _of_ioh(problem)
    if "cocoex" in libraries:
        return _of_coco(problem)
    return problem


def is_from_library(problem: Any) -> bool:
    return isinstance(getattr(problem, "fun", None), _Ioh | _Coco)


def standard_name(problem: Any) -> str | None:
    """The name that fixes a library's own problem, so that no call is needed to recognize it."""
    if not is_from_library(problem):
        return None
    is_standard = isinstance(problem.fun, _Coco) or _is_standard(problem.fun.problem)
    return problem.id if is_standard else None


def begin_run(problem: Any) -> None:
    """A logger of `ioh` starts a new run when its problem is reset."""
    if isinstance(fun := getattr(problem, "fun", None), _Ioh) and fun.problem.state.evaluations:
        fun.problem.reset()


class _Ioh:
    """Such a problem cannot be pickled, so a worker makes it anew from its numbers."""

    def __init__(self, problem: Any) -> None:
        self.problem, self._dtype = problem, problem.bounds.lb.dtype

    def __call__(self, x: np.ndarray) -> float:
        return float(self.problem(x.astype(self._dtype)))

    def __reduce__(self) -> tuple[Any, ...]:
        if not _is_standard(self.problem):
            raise TypeError(
                "Workers can only make ioh's standard problems anew, and this one is your own "
                "or was changed. Use workers=1, or pass its function in a problems.Problem."
            )
        return _ioh_anew, _recipe(self.problem)


def _recipe(problem: Any) -> tuple[Any, ...]:
    """Suites number their functions alike, so the class of its suite must make a problem."""
    meta = problem.meta_data
    return type(problem).__mro__[1], meta.problem_id, meta.instance, meta.n_variables


def _ioh_anew(suite: Any, number: int, instance: int, dim: int) -> _Ioh:
    return _Ioh(suite.create(number, instance, dim))


def _is_standard(problem: Any) -> bool:
    """Whether its numbers make the same problem: it is not wrapped, inverted or constrained."""

    def outline(one: Any) -> Any:
        return type(one), repr(one.meta_data), one.meta_data.optimization_type, one.constraints.n()

    kind = type(problem)
    if not kind.__module__.startswith("ioh.") or "Wrapped" in kind.__name__:
        return False
    return bool(outline(_ioh_anew(*_recipe(problem)).problem) == outline(problem))


def _of_ioh(problem: Any) -> Any:
    meta, lower, best = problem.meta_data, problem.bounds.lb, float(problem.optimum.y)
    numbers = f"f{meta.problem_id:02}_i{meta.instance:02}_d{meta.n_variables:02}"
    return SimpleNamespace(
        id=f"{_recipe(problem)[0].__name__}_{numbers}" if _is_standard(problem) else meta.name,
        name=meta.name,
        fun=_Ioh(problem),
        lower=np.array(lower, float),
        upper=np.array(problem.bounds.ub, float),
        f_min=best if np.isfinite(best) else None,
        maximize=meta.optimization_type.name == "MAX",
        integrality=np.ones(len(lower), bool) if lower.dtype.kind in "iu" else None,
    )


class _Coco:
    """A suite frees each problem when it hands out the next, so this one may be made anew."""

    def __init__(self, suite: str, triple: Any, is_constraint: bool, given: Any = None) -> None:
        self._recipe, self._is_constraint = (suite, tuple(triple)), is_constraint
        self._problem, self._id, self._suite = given, getattr(given, "id", None), None

    def __call__(self, x: np.ndarray) -> Any:
        if self._id is None or self._problem.id != self._id:
            self._make()
        return self._problem.constraint(x) if self._is_constraint else float(self._problem(x))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Coco, (*self._recipe, self._is_constraint)

    def _make(self) -> None:
        import cocoex

        name, (function, dim, instance) = self._recipe
        self._suite = suite = cocoex.Suite(name, f"instances: {instance}", f"dimensions: {dim}")
        self._problem = suite.get_problem_by_function_dimension_instance(function, dim, instance)
        self._id = self._problem.id


def _of_coco(problem: Any) -> Any:
    import cocoex

    if isinstance(problem, cocoex.BareProblem):
        raise TypeError("A BareProblem has no bounds. Pass a cocoex.Suite, or its problems.")
    if problem.id is None:
        raise ValueError("COCO has freed this problem, as list(suite) does. Pass the suite itself.")
    if problem.number_of_objectives > 1:
        raise ValueError(f"{problem.id} has several objectives, and compare takes one.")
    if problem.is_observed:
        warnings.warn(
            f"COCO's observer would take all runs on {problem.id} for one, and sees none on "
            "workers. Use the study's own ert() and curves.",
            stacklevel=2,
        )
    suite, triple = problem.suite.decode(), problem.id_triple
    is_integer = np.arange(problem.dimension) < problem.number_of_integer_variables
    return SimpleNamespace(
        id=problem.id,
        name=problem.name,
        fun=_Coco(suite, triple, False, problem),
        constraints=_Coco(suite, triple, True, problem) if problem.number_of_constraints else None,
        lower=np.array(problem.lower_bounds),
        upper=np.array(problem.upper_bounds),
        # COCO tells the optimum of no other suite.
        f_min=cocoex.BareProblem(suite, *triple).best_value() if suite == "bbob" else None,
        integrality=is_integer if is_integer.any() else None,
        noisy=suite == "bbob-noisy",
    )
