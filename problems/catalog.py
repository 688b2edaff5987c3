"""Finding a problem by its id or name."""

import difflib
import operator
import os
import re

from problems import cec2014, cec2017, cec2022, classic, engineering, pareto
from problems.problem import Problem

MAX_DIM = 1_000_000
CEC_SUITES = {"cec2014": cec2014.SUITE, "cec2017": cec2017.SUITE, "cec2022": cec2022.SUITE}
_SUITES = {
    "classic": list(classic.DEFINITIONS),
    **{name: list(map(suite.id_of, suite.functions)) for name, suite in CEC_SUITES.items()},
    "engineering": list(engineering.BUILDERS),
}


def names(suite: str | None = None) -> list[str]:
    """The ids of a suite ("classic", "cec2014", "cec2017", "cec2022" or "engineering"), or of all.

    The problems with several objectives are only in the suite "pareto".
    """
    if suite is None:
        return [name for members in _SUITES.values() for name in members]
    if suite == "pareto":
        return list(pareto.NAMES)
    if suite not in _SUITES:
        raise ValueError(f"Unknown suite {suite!r}. The suites are: {', '.join(_SUITES)}, pareto.")
    return list(_SUITES[suite])


def get(
    name: str,
    dim: int | None = None,
    *,
    objectives: int | None = None,
    data_folder: str | os.PathLike[str] | None = None,
) -> Problem:
    """A problem by id ("F16", "cec2014/F01") or by name ("rosenbrock"), in any letter case.

    The same request gives the same object, so optimizing it again does not recompile.

    Args:
        name: The id or name.
        dim: The number of variables, where the problem has a meaning at other sizes.
        objectives: The number of objectives of a DTLZ problem. The default is 3.
        data_folder: A folder of the official data files of the problem's CEC suite. The default is
            the copy in the `cec` extra.
    """
    if not isinstance(name, str):
        raise TypeError(f"A problem's name is a string such as 'F16', not {name!r}.")
    dim = _checked_dim(dim)
    wanted = re.sub(r"[\s._-]+", "_", name.strip().lower())
    if wanted in pareto.NAMES:
        return pareto.build(wanted, dim, objectives)
    if objectives is not None:
        raise ValueError(f"objectives is for the DTLZ problems, not for {name!r}.")
    if match := re.fullmatch(rf"(?:({'|'.join(CEC_SUITES)})[/_]fc?|fc)(\d+)", wanted):
        suite = CEC_SUITES[match[1] or "cec2014"]  # the paper calls those FC01 to FC30
        return suite.build(int(match[2]), dim or suite.default_dim, data_folder)
    if wanted in engineering.BUILDERS:
        problem = engineering.BUILDERS[wanted]()
        if dim not in (None, problem.dim):
            raise ValueError(f"{wanted} has {problem.dim} variables; dim={dim} has no meaning.")
        return problem
    function_id = _classic_id(wanted, dim)
    if function_id is None:
        known = names() + pareto.NAMES + [entry.name for entry in classic.DEFINITIONS.values()]
        by_lowercase = {known_name.lower(): known_name for known_name in known}
        nearest = difflib.get_close_matches(wanted, by_lowercase, n=1, cutoff=0.5)
        hint = f" Did you mean {by_lowercase[nearest[0]]!r}?" if nearest else ""
        raise ValueError(f"Unknown problem {name!r}.{hint} `cblso list` shows them all.")
    return classic.build(function_id, dim or classic.DEFINITIONS[function_id].dim)


def _checked_dim(dim: int | None) -> int | None:
    if dim is None:
        return None
    try:
        dim = operator.index(dim)
    except TypeError:
        raise TypeError(f"dim must be a whole number, not {dim!r}.") from None
    if not 1 <= dim <= MAX_DIM:
        raise ValueError(f"dim must be between 1 and {MAX_DIM:,}, not {dim:,}.")
    return dim


def _classic_id(wanted: str, dim: int | None) -> str | None:
    if match := re.fullmatch(r"f(\d+)", wanted):
        function_id = f"F{int(match[1]):02d}"
        return function_id if function_id in classic.DEFINITIONS else None
    family = {}
    for function_id, entry in classic.DEFINITIONS.items():
        if entry.name.replace("_", "") == wanted.replace("_", ""):
            return function_id
        if (
            entry.name
            == f"{wanted}_{entry.dim}"
            == f"{getattr(entry.formula, '__name__', '')}_{entry.dim}"
        ):
            family[entry.dim] = function_id
    # "michalewicz" stands for the member of that size, or else the largest.
    return family.get(dim or 0, family[max(family)]) if family else None
