"""Every method's time for an evaluation over PSO's, beside the methods that evosax has too."""

import argparse
from functools import partial

import cblso_jax as cb
from cblso_jax.methods.registry import METHODS
from cblso_jax.reports.tables import as_markdown
from cblso_jax.study.speed import timing
from cblso_jax.study.speed.contenders import with_evosax, with_minimize
from cblso_jax.study.speed.workload import Workload

if __name__ == "__main__":
    makers = {name: partial(with_minimize, method=name) for name in ("pso", *METHODS)}
    wrapped = cb.with_chaotic_mutation(cb.with_boundary_mutation("lso"))
    makers[wrapped.name] = partial(with_minimize, method=wrapped)
    for name in ("PSO", "SimpleGA", "DifferentialEvolution", "CMA_ES"):
        makers[f"evosax {name}"] = partial(with_evosax, name=name)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=makers)
    chosen = {name: makers[name] for name in ("pso", *parser.parse_args().names)}
    race = timing.race(Workload(runs=128), chosen, repeats=3)
    print(as_markdown(race.table.filter(["program", timing.RATE, timing.COST]), digits=2))
    if race.errors:
        raise SystemExit("\n".join(f"FAILED {what}: {text}" for what, text in race.errors.items()))
