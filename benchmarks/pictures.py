"""Make what is committed but generated: the tutorial's pictures, the notebooks and the gallery."""

import base64
import contextlib
import io
import re
import sys
from pathlib import Path

import nbclient
import nbformat
from PIL import Image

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


def draw_thumbnail(path: Path) -> None:
    """The front page shows the first picture of each notebook."""
    outputs = (
        a for cell in nbformat.read(path, as_version=4).cells for a in cell.get("outputs", ())
    )
    first = next(a.data["image/png"] for a in outputs if "image/png" in a.get("data", ()))
    picture = Image.open(io.BytesIO(base64.b64decode(first))).convert("RGB")
    picture.thumbnail((720, 300), Image.Resampling.LANCZOS)
    picture.quantize(128).save(ROOT / "docs/images/gallery" / f"{path.stem}.png", optimize=True)


if __name__ == "__main__":
    draw_tutorial()
    for path in map(Path, sys.argv[1:]) if sys.argv[1:] else ROOT.glob("notebooks/*.ipynb"):
        execute(path)
        draw_thumbnail(path)
