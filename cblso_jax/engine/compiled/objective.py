"""The user's functions as a program of their own, which evaluates any number of points."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cblso_jax.compiler.rows import block, take, where, with_block
from cblso_jax.compiler.static import static_field
from cblso_jax.engine.compiled.batches import each_row
from cblso_jax.engine.compiled.lowering import (
    COUNT,
    Layout,
    ProgramKey,
    memory_of_programs,
    started,
    started_once,
)
from cblso_jax.engine.jobs import Apart, Job
from cblso_jax.task.argument import Argument
from cblso_jax.task.derivatives import differentiated
from cblso_jax.task.evaluation import Evaluation
from cblso_jax.task.task import Task


class Asked(NamedTuple):
    """A run's flat points and the words of their keys. Only the first `wanted` count."""

    points: Any
    words: Any
    wanted: Any
    with_gradients: Any = None  # a flag, if the task has derivatives


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Objective:
    """The part of a job that evaluates. It is the same whatever the method."""

    task: Task
    datasets: Argument | None
    runs_per_dataset: Any
    sizes: Apart = static_field()

    @classmethod
    def of(cls, job: Job) -> "Objective":
        task = job.optimizer.task
        space = task.space
        # Decoding a point needs the bounds only to round integers.
        box = {"lower": space.lower, "upper": space.upper, "integer": space.integer}
        box = jax.tree.map(functools.partial(_unpadded, space.dim), box)
        space = replace(space, **box, x0=None, sigma0=None, reach=None, draw_width=None)
        sizes: Any = job.apart
        fun = Argument(sizes.fun_with_aux) if sizes.fun_with_aux else task.fun
        task = replace(task, fun=fun, space=space, expensive=None)
        return cls(task, job.datasets, job.runs_per_dataset, sizes)

    def shapes(self) -> Evaluation:
        """Those of one point's evaluation, without `aux`."""
        return _shapes(ProgramKey.of(self)[0])

    def evaluate(self, index: Array, asked: Asked) -> Evaluation:
        """A run's points, in blocks. Its `aux` is that of the first point of the last block."""
        if asked.with_gradients is None:
            return self._in_blocks(index, asked, asked.wanted, False)
        sloped = self._in_blocks(index, asked, asked.wanted * asked.with_gradients, True)
        plain = self._in_blocks(index, asked, asked.wanted * ~asked.with_gradients, False)
        both = plain._replace(gradients=sloped.gradients, curvatures=sloped.curvatures)
        return where(asked.with_gradients, sloped, both._replace(aux=None))._replace(aux=plain.aux)

    def _in_blocks(self, index: Array, asked: Asked, count: Array, sloped: bool) -> Evaluation:
        task = self.task.with_dataset(take(self.datasets, index // self.runs_per_dataset))
        at_once = self.sizes.gradients_at_once if sloped else self.sizes.at_once

        def one_block(start: Array) -> Evaluation:
            rows = block(asked[:2], start, at_once)
            return _evaluated(task, *rows, bool(self.sizes.fun_with_aux), sloped)

        def update(number: Array, found: Evaluation) -> Evaluation:
            new = one_block(number * at_once)
            rows = with_block(found._replace(aux=None), new._replace(aux=None), number * at_once)
            return rows._replace(aux=new.aux)

        shapes = jax.eval_shape(one_block, jnp.int32(0))
        blank = jax.tree.map(
            lambda a: jnp.zeros((self.sizes.width, *a.shape[1:]), a.dtype),
            shapes._replace(aux=None),
        )
        blank = blank._replace(aux=jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), shapes.aux))
        return lax.fori_loop(jnp.int32(0), -(-count // at_once), update, blank)

    def blank(self) -> Asked:
        space, width = self.task.space, self.sizes.width
        points = jax.ShapeDtypeStruct((width, space.dim), space.lower.dtype)
        flag = self.task.derivatives and jax.ShapeDtypeStruct((), bool)
        return Asked(points, jax.ShapeDtypeStruct((width, 2), np.uint32), COUNT, flag)


@functools.partial(jax.jit, static_argnums=(3, 4))  # one trace serves for shapes and program
def _evaluated(task: Task, points: Array, words: Array, with_aux: bool, sloped: bool) -> Evaluation:
    keys = jax.random.wrap_key_data(words, impl="threefry2x32")
    if sloped:
        return differentiated(task, points, keys, with_aux)
    found = task.evaluate(points, keys, with_aux)
    return found._replace(aux=jax.tree.map(lambda rows: rows[0], found.aux))


def _unpadded(dim: int, array: Any) -> Any:
    if isinstance(array, jax.ShapeDtypeStruct):
        return jax.ShapeDtypeStruct((dim,), array.dtype)
    return array if len(array) == dim else np.asarray(array)[:dim]


@functools.lru_cache(maxsize=64)
def _shapes(key: ProgramKey) -> Evaluation:
    objective = key.structure.unflatten(key.leaves)
    found = jax.eval_shape(Objective.evaluate, objective, COUNT, objective.blank())
    return jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(a.shape[1:], a.dtype), found._replace(aux=None)
    )


def started_objective(job: Job, layout: Layout) -> Callable[[], tuple[Any, int]]:
    """Starts to compile. The returned function waits, and gives `_in_parts` and its memory."""

    def evaluate(objective: Objective, indices: Array, asked: Asked) -> Evaluation:
        if layout.serial:
            return each_row(True, objective.evaluate, indices, asked)

        def of_run(index: Array, points: Array, words: Array) -> Evaluation:
            return objective.evaluate(index, Asked(points, words, most, sloped))

        most, sloped = jnp.where(indices >= 0, asked.wanted, 0).max(), asked.with_gradients
        sloped = None if sloped is None else (sloped & (indices >= 0)).any()
        return each_row(False, of_run, indices, asked.points, asked.words)

    objective = Objective.of(job)
    key, shapes = ProgramKey.of(objective)[0], layout.batch_of((COUNT, objective.blank()))
    # The time to compile one kernel grows faster than its size: sixfold for a chain of 100 masses.
    merges = not objective.task.traced.is_large
    wait = started_once(lambda: started(evaluate, key, layout, *shapes, merges=merges), key, layout)

    def finished() -> tuple[Any, int]:
        program = wait()
        in_parts = functools.partial(_in_parts, program, objective.sizes.width)
        return in_parts, memory_of_programs(program)

    return finished


def _in_parts(
    program: Any,
    width: int,
    leaves: list[Any],
    indices: np.ndarray,
    asked: Asked,
    with_aux: bool = False,
) -> Evaluation | None:
    """The evaluations of a batch of runs; `None` if no run asks for any."""

    def evaluated(part: Asked) -> Evaluation:
        found = program(leaves, indices, part)
        return found if with_aux else found._replace(aux=None)

    size = asked.points.shape[1]
    whole = evaluated(asked) if size == width else None  # it runs while the counts are read
    counts = np.where(indices >= 0, asked.wanted, np.int32(0))
    if not (most := int(counts.max())):
        return None
    if whole is not None:
        return whole
    points, words, parts = np.asarray(asked.points), np.asarray(asked.words), []
    for start in range(0, most, width):
        rows, wanted = np.arange(start, start + width) % size, (counts - start).clip(0, width)
        parts.append(
            evaluated(Asked(points[:, rows], words[:, rows], wanted, asked.with_gradients))
        )
    if with_aux:
        return parts[0]
    parts += parts[-1:] * (size // width - len(parts))
    return jax.tree.map(lambda *part: np.concatenate(part, axis=1), *parts)
