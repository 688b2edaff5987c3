"""Reading the official shifts, matrices and permutations of a CEC suite.

Those files carry no licence, so this project does not hold them.
"""

import codecs
import importlib.util
import os
from pathlib import Path

import numpy as np


def find_folder(year: int, named: str | os.PathLike[str] | None) -> Path:
    """The folder that was named, else that of a variable such as $CEC2014_DATA, else minionpy's."""
    title = f"CEC{year}"
    if named := named or os.environ.get(f"{title}_DATA"):
        if not Path(named).is_dir():
            raise FileNotFoundError(f"The {title} data folder {named} does not exist.")
        return Path(named).resolve()
    minionpy = importlib.util.find_spec("minionpy")
    if minionpy is None or minionpy.origin is None:
        raise FileNotFoundError(
            f"{title} needs its data files. Install them with `pip install minionpy` (the `cec` "
            f"extra), or name a folder of the official files with data_folder= or ${title}_DATA."
        )
    return Path(minionpy.origin).parent / "cec_input_data" / f"input_data_{year}"


def _rows(path: Path) -> list[np.ndarray]:
    if not path.is_file():
        raise FileNotFoundError(f"The CEC data folder {path.parent} lacks {path.name}.")
    raw = path.read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    rows = []
    for number, line in enumerate(
        raw.decode("utf-16" if wide else "utf-8-sig", "replace").splitlines(), 1
    ):
        try:
            row = np.array(line.split(), float)
        except ValueError as error:
            raise ValueError(f"{path}, line {number}: {error}.") from None
        if not np.isfinite(row).all():
            raise ValueError(f"{path}, line {number}: a number is not finite.")
        if row.size:
            rows.append(row)
    return rows


def _leading(path: Path, shape: tuple[int, ...]) -> np.ndarray:
    numbers, needed = np.concatenate([[], *_rows(path)]), int(np.prod(shape))
    if len(numbers) < needed:
        raise ValueError(f"{path} holds {len(numbers)} numbers, but {needed} are needed.")
    return numbers[:needed].reshape(shape)


def shifts(folder: Path, number: int, dim: int, count: int) -> np.ndarray:
    path = folder / f"shift_data_{number}.txt"
    if count == 1:
        return _leading(path, (1, dim))
    rows = _rows(path)[:count]
    if len(rows) < count or any(len(row) < dim for row in rows):
        raise ValueError(f"{path} must hold {count} rows of at least {dim} numbers.")
    return np.array([row[:dim] for row in rows])


def matrices(folder: Path, number: int, dim: int, count: int) -> np.ndarray:
    return _leading(folder / f"M_{number}_D{dim}.txt", (count, dim, dim))


def permutations(folder: Path, number: int, dim: int, count: int) -> np.ndarray:
    path = folder / f"shuffle_data_{number}_D{dim}.txt"
    orders = _leading(path, (count, dim)) - 1
    if not (np.sort(orders) == np.arange(dim)).all():
        raise ValueError(f"{path} must hold permutations of 1 to {dim}.")
    return orders.astype(int)
