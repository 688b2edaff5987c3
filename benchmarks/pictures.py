"""Make what is committed but generated: the tutorial's pictures, and the notebooks' outputs."""

import contextlib
import re
import sys
from pathlib import Path

import nbclient
import nbformat

ROOT = Path(__file__).parents[1]


def draw_tutorial() -> None:
    """Run the tutorial's code among the manual's images, so that its pictures are what it draws."""
    page = (ROOT / "docs/tutorial.md").read_text("utf-8")
    with contextlib.chdir(ROOT / "docs/images"):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})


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
    draw_tutorial()
    for path in map(Path, sys.argv[1:]) if sys.argv[1:] else ROOT.glob("notebooks/*.ipynb"):
        execute(path)
