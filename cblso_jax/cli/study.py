"""Rerun the paper's experiments, and put each figure beside the paper's."""

import argparse
import sys
from pathlib import Path

from cblso_jax.cli import common
from cblso_jax.core.checks import unknown

PARTS = "table1", "tables2-5", "tables6-7", "tables10-11", "tables13-14"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    add("--quick", action="store_true", help="a small sample of each, in about two minutes")
    add("--seed", type=int, default=0, help="of all the runs (%(default)s)")
    add("--dispatch-generations", type=common.count, metavar="N", help="the paper has 60,000")
    add("--cec-data", metavar="FOLDER", help="the official CEC2014 data files")
    add("--out", type=Path, metavar="FOLDER", help="resumes from it (cblso-study[-quick])")


def execute(options: argparse.Namespace) -> int:
    from cblso_jax.cli.paper import cec, classic, wujiang
    from cblso_jax.cli.paper.part import Setup
    from cblso_jax.reports import study_report, tables
    from cblso_jax.reports.page import Page

    common.use_float64()
    experiments = classic.variants, classic.rivals, classic.robustness, cec.rerun, wujiang.rerun
    runners = dict(zip(PARTS, experiments, strict=True))
    for name in set(options.parts) - set(PARTS):
        raise ValueError(unknown("part", name, PARTS))
    chosen = options.parts or list(PARTS)
    if "tables10-11" in chosen:
        try:
            cec.check_data(options.cec_data)
        except (ImportError, OSError) as error:
            if options.parts or options.cec_data:
                raise
            print(f"Leaving out tables10-11. {error}", file=sys.stderr)
            chosen.remove("tables10-11")
    folder = common.output_folder(options.out or Path("cblso-study" + "-quick" * options.quick))

    page, everything = Page("The experiments of Liu and Wu (2022), rerun"), {}
    if options.quick:
        page.notice("A quick sample with fewer problems, runs and generations than the paper.")
    for name in chosen:
        setup = Setup(
            folder / name,
            options.quick,
            options.seed,
            options.cec_data,
            options.dispatch_generations,
        )
        part = runners[name](setup)
        introduction = f"{study_report.describe(part.study)} {part.note}"
        page.heading(part.title)
        page.text(introduction)
        tables.write_csv(part.study.table, setup.folder / "runs.csv")
        if not options.json:
            print(f"\n{part.title}\n{introduction}")
        for key, (caption, table) in part.tables.items():
            tables.write_formats(table, setup.folder, key)
            page.text(caption)
            page.table(table, digits=7 if key == "energy" else 5)
            if not options.json and len(table) <= 30:
                print(f"\n{caption}\n{tables.as_text(table)}", flush=True)
        if part.figures:
            study_report.add_figures(page, part.study)
        everything[name] = {key: table for key, (_, table) in part.tables.items()}
    page.write(folder / "report.html")
    if options.json:
        common.print_json(everything)
    print(f"\nAll tables and figures: {folder / 'report.html'}", file=sys.stderr)
    return 0
