"""The flags of `cblso dispatch`, and their values as arguments for the library."""

import argparse
import math
from pathlib import Path
from typing import Any

from cblso_jax.cli import common, flags

YEARS = "year", "all_years", "whole_record"
LIMITS = "firm_power", "max_power", "backwater", "guarantee_rate"
AIMS = "objective", "final_level", "water_value"
SWARM = "penalty", *common.SEARCH
EXTRAS = "trade_off", "beside"
RULE_YEARS = "fit_years", "test_years"
FORMAT = "day_first", "decimal", "encoding"


def rate(text: str) -> float:
    """Parse a share, which may be written as 95%."""
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    about = "tables, or a workbook; by default the built-in Wujiang"
    add("folder", nargs="?", type=Path, help=about)
    add("--out", type=Path, metavar="FOLDER", help="for schedule and report (cblso-dispatch)")

    add = parser.add_argument_group("in place of solving").add_argument
    add("--example", type=Path, metavar="FOLDER", help="write tables to edit there")
    add("--check", action="store_true", help="show what was understood of the tables")
    add("--evaluate", type=Path, metavar="FILE", help="simulate and check this schedule")
    add("--rules", action="store_true", help="fit rule curves on some years, test them on others")
    add("--fit-years", metavar="A-B", help="of --rules (the first 60%% of the record)")
    add("--test-years", metavar="C-D", help="of --rules (the rest)")
    about = "of --rules: the share of the firm power given below the lower curves"
    add("--cutback", type=rate, metavar="SHARE", help=about)

    add = parser.add_argument_group("which periods").add_argument
    add("--year", help="such as 1975, or 1975-1977 for one span; or wet, normal or dry")
    add("--all-years", action="store_true", help="each year of the record by itself")
    add("--whole-record", action="store_true", help="all of the record as one span")
    add("--start-month", metavar="MONTH", help="of a year (January; for Wujiang May)")

    add = parser.add_argument_group("limits and objective").add_argument
    add("--firm-power", type=float, metavar="MW", help="the cascade's least (0; for Wujiang 680)")
    about = "share of the periods that must reach the firm power, such as 0.95; 0 for the most"
    add("--guarantee-rate", type=rate, metavar="SHARE", help=about)
    add("--max-power", type=float, default=math.inf, metavar="MW", help="the cascade's most")
    add("--backwater", action="store_true", help="let the pool below raise a plant's tailwater")
    add("--objective", choices=["energy", "revenue"], help="revenue needs prices (energy)")
    add("--final-level", choices=["fixed", "free"], help="(fixed, as in the plants' table)")
    about = "frees the final levels: each MWh left stored is worth so many MWh, or so much money"
    add("--water-value", type=float, metavar="WORTH", help=about)

    add = parser.add_argument_group("also in the report").add_argument
    about = "energy against firm power, at so many points (%(const)s)"
    add("--trade-off", nargs="?", const=9, type=common.count, metavar="POINTS", help=about)
    add("--beside", metavar="METHOD", help="a second method to compare, such as the paper's cblso")

    add = parser.add_argument_group("reading the tables").add_argument
    about = "what a column holds, such as 'NA máx=max_level_m'; may be repeated"
    add("--column", action="append", metavar="TITLE=MEANING", help=about)
    add("--period", help="average the inflows over each month, half-month, ten-day, week or day")
    add("--total-inflows", action="store_true", help="they include the flow from upstream")
    add("--day-first", action="store_const", const=True, help="01/02 is in February")
    add("--month-first", dest="day_first", action="store_const", const=False, help="in January")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", help="of files that are not Unicode, GBK or Windows-1252")

    about = "Without --method or --beside, the flags of a swarm choose adaptive_cblso."
    group = parser.add_argument_group("the method", about)
    about = "slp (the default), dddp, or a swarm such as adaptive_cblso or the paper's cblso"
    group.add_argument("--method", help=about)
    about = "the paper's way: levels and penalties, in place of drawdowns"
    group.add_argument("--penalty", action="store_true", help=about)
    common.add_search_arguments(group, runs=2)


def is_built_in(options: argparse.Namespace) -> bool:
    return options.folder is None or (
        str(options.folder) == "wujiang" and not options.folder.exists()
    )


def limits(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `Case`."""
    from problems.hydropower import reconstruction

    usual = reconstruction.FIRM_POWER if is_built_in(options) else 0.0
    firm_power = usual if options.firm_power is None else options.firm_power
    if not firm_power:
        flags.refuse(options, ["guarantee_rate"], "there is no --firm-power to guarantee")
    if options.final_level == "fixed":
        flags.refuse(options, ["water_value"], "fixed final levels leave no water to value")
    names = "max_power", "backwater", "guarantee_rate", "objective", "final_level", "water_value"
    return (
        {"firm_power": firm_power}
        | ({} if options.water_value is None else {"final_level": "free"})
        | {name: getattr(options, name) for name in names if name in options.typed}
    )


def start_month(options: argparse.Namespace) -> int:
    from problems.hydropower import reconstruction
    from problems.hydropower.files.dates import month_number

    usual = reconstruction.START_MONTH if is_built_in(options) else 1
    month = month_number(options.start_month or usual)
    if month is None:
        raise ValueError(f"--start-month is 1 to 12 or a month's name, not {options.start_month}.")
    return month


def file_format(options: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in FORMAT}


def columns(pairs: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for pair in pairs:
        title, _, meaning = (part.strip() for part in pair.rpartition("="))
        if not title or not meaning:
            raise ValueError(f"--column is TITLE=MEANING, such as Cota=level_m, not {pair}.")
        if found.setdefault(title, meaning) != meaning:
            raise ValueError(f"--column gives {title} two meanings, {found[title]} and {meaning}.")
    return found
