"""Results and tables as JSON."""

import json
import math
from typing import Any

import jax
import numpy as np

from cblso_jax.reports.names import name_of


def as_json(content: Any) -> str:
    return json.dumps(_plain(content), indent=1, allow_nan=False)


def _plain(content: Any) -> Any:
    """Convert to JSON's types. A table becomes a list of records; NaN and infinity become null."""
    if hasattr(content, "columns"):
        content = content.to_dict("records")
    if isinstance(content, np.ndarray | np.generic):
        content = content.tolist()
    if isinstance(content, dict):
        return {str(key): _plain(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_plain(item) for item in content]
    if content is None or isinstance(content, str | int):
        return content
    if not jax.tree_util.all_leaves([content]):  # the user's pytree class
        fields = jax.tree.leaves_with_path(content, is_leaf=lambda node: node is not content)
        return {jax.tree_util.keystr(path, simple=True): _plain(field) for path, field in fields}
    if not isinstance(content, float):
        return name_of(content)
    return content if math.isfinite(content) else None
