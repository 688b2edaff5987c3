"""Make what is committed but generated: the README's animation, and the notebooks' outputs."""

import re
import sys
from pathlib import Path

import nbclient
import nbformat

import cblso_jax as cb

ROOT = Path(__file__).parents[1]


def film() -> None:
    def himmelblau(p: dict) -> float:
        return (p["x"] ** 2 + p["y"] - 11) ** 2 + (p["x"] + p["y"] ** 2 - 7) ** 2

    box = {"x": (-5, 5), "y": (-5, 5)}
    cb.animate(himmelblau, bounds=box, generations=30).save(ROOT / "docs/swarm.gif", dpi=70)


def execute(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, timeout=600, record_timing=False)
    for cell in notebook.cells:
        # Warnings hold paths of the machine, and progress bars mean nothing afterwards.
        if "outputs" in cell:
            cell.outputs = [
                output
                for output in cell.outputs
                if output.get("name") != "stderr"
                and not re.search("widget", str(list(output.get("data", ()))))
            ]
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    film()
    for path in map(Path, sys.argv[1:]) if sys.argv[1:] else ROOT.glob("notebooks/*.ipynb"):
        execute(path)
