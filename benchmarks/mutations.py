"""Whether the two mutations help other methods, on shifted problems at equal evaluations."""

import jax

import cblso_jax as cb
import problems
from cblso_jax.reports.tables import as_markdown

NAMES = "sphere", "schwefel_1_2", "rosenbrock", "rastrigin", "ackley", "griewank"

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    tasks = {name: problems.shifted(problems.get(name, 30)) for name in NAMES}
    for name in ("pso", "jde", "gwo"):
        methods = [name, cb.with_chaotic_mutation(name), cb.with_boundary_mutation(name)]
        study = cb.compare(methods, tasks, runs=25, max_evaluations=50_000)
        print(f"{name} without, against:\n\n{as_markdown(study.across_problems().iloc[:, :4])}")
