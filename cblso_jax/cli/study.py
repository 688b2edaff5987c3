"""Rerun the paper's experiments, and put each figure beside the paper's."""

import argparse
import sys
from pathlib import Path
from typing import TextIO

from cblso_jax.cli import common
from cblso_jax.study.paper import PARTS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    add("--quick", action="store_true", help="a small sample of each, in about two minutes")
    add("--seed", type=int, default=0, help="of all the runs (%(default)s)")
    add("--dispatch-generations", type=common.count, metavar="N", help="the paper has 60,000")
    add("--cec-data", metavar="FOLDER", help="the official CEC2014 data files")
    add("--out", type=Path, metavar="FOLDER", help="resumes from it (cblso-study[-quick])")


def execute(options: argparse.Namespace, stdout: TextIO) -> int:
    from cblso_jax.reports.tables import as_text
    from cblso_jax.study.paper.part import Setup
    from cblso_jax.study.paper.rerun import each_part, study_folder

    common.prefer_float64()
    folder, everything = study_folder(options.out, options.quick), {}
    setup = Setup(
        folder, options.quick, options.seed, options.cec_data, options.dispatch_generations
    )
    for name, part in each_part(options.parts, setup):
        everything[name] = part.frames
        if not options.json:
            print(f"\n{part.title}\n{part.introduction}", file=stdout)
            for caption, table in part.tables.values():
                if len(table) <= 30:
                    print(f"\n{caption}\n{as_text(table)}", file=stdout, flush=True)
    if options.json:
        common.print_json(everything, stdout)
    print(f"\nAll tables and figures: {folder / 'report.html'}", file=sys.stderr)
    return 0
