"""Which years a rule is fitted on, and which it is tested on."""

import numbers
from collections.abc import Iterable

Years = int | Iterable[int]

_FITTED_SHARE = 0.6


def split(record: list[int], fit: Years | None, test: Years | None) -> tuple[range, range]:
    """The fit years and the test years: two stretches of the record that do not overlap."""
    if len(record) < 2:
        raise ValueError(
            "Operating rules need at least two whole years of inflows, one to fit on and one to "
            f"test on. The record has {len(record)}."
        )
    whole = range(record[0], record[-1] + 1)
    if fit is not None:
        fitted = _stretch("fit years", fit, whole)
        tested = _rest(whole, fitted) if test is None else _stretch("test years", test, whole)
    elif test is not None:
        tested = _stretch("test years", test, whole)
        fitted = _rest(whole, tested)
    else:
        count = round(_FITTED_SHARE * len(whole))
        fitted, tested = whole[:count], whole[count:]
    if both := sorted({*fitted} & {*tested}):
        raise ValueError(
            f"The fit years and the test years share {_name(both)}. A rule must be tested on "
            "years that it has not seen."
        )
    return fitted, tested


def _stretch(name: str, years: Years, whole: range) -> range:
    listed = list(years) if isinstance(years, Iterable) else [years]
    if not listed or not all(isinstance(year, numbers.Integral) for year in listed):
        raise TypeError(f"The {name} are a year, (first, last) or a range, not {years!r}.")
    stretch = range(listed[0], listed[-1] + 1)
    is_pair = len(listed) == 2 and not isinstance(years, range)
    if not stretch or not (is_pair or listed == list(stretch)):
        raise ValueError(f"The {name} must follow one another, earliest first, not {years!r}.")
    if stretch[0] not in whole or stretch[-1] not in whole:
        raise ValueError(
            f"The {name}, {_name(stretch)}, are not all among the record's whole years, "
            f"{_name(whole)}."
        )
    return stretch


def _rest(whole: range, taken: range) -> range:
    """The years after `taken` or the years before it, whichever are more."""
    rest = max(range(taken.stop, whole.stop), range(whole.start, taken.start), key=len)
    if not rest:
        raise ValueError(
            f"{_name(taken)} is the whole record. Leave some years, so that the rule is fitted "
            "on some and tested on others."
        )
    return rest


def _name(years: range | list[int]) -> str:
    return f"{years[0]}-{years[-1]}" if len(years) > 1 else str(years[0])
