"""Reading and restarting a run whose points the user evaluates."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cblso_jax.core import steering
from cblso_jax.core.draws import Draws, nth_key
from cblso_jax.core.frames import Frame
from cblso_jax.core.state import State
from cblso_jax.core.status import Code
from cblso_jax.engine.host.rounds import HostRounds, bare, on_host
from cblso_jax.engine.jobs import Job, Run


def standing(job: Job, rounds: HostRounds) -> tuple[np.ndarray, np.ndarray]:
    """The flat estimate and the spread."""
    space, (run, _, asked) = job.optimizer.task.space, rounds.progress()[1]
    with on_host(space):
        centre, spread = jax.device_get(_standing(bare(job), run and run.state, asked))
    return space.rounded(centre, np), spread[: space.dim]


def front(job: Job, run: Run) -> tuple[np.ndarray, np.ndarray]:
    """The distinct flat points that no member dominates, and their objectives."""
    with on_host(job.optimizer.task.space):
        x, f, mask = jax.device_get(_front(bare(job), run.state))
    rows = np.flatnonzero(mask)[np.sort(np.unique(x[mask], axis=0, return_index=True)[1])]
    return x[rows], f[rows]


def warm_started(job: Job, rounds: HostRounds, wish: steering.Wish) -> tuple[Job, Run | None]:
    """The job with a new frame and new random numbers. Only a distribution keeps its run."""
    run, _, asked = rounds.progress()[1]
    with on_host(job.optimizer.task.space):
        frame, seed, run = jax.device_get(_warm_started(bare(job), run, asked, wish))
    return replace(job, optimizer=replace(job.optimizer, frame=frame), seed=seed), run


@jax.jit
def _standing(job: Job, state: State | None, asked: Any) -> tuple[Any, Any]:
    optimizer = job.optimizer
    if state is None:
        frame, start = optimizer.frame or Frame.of(optimizer.arena), optimizer.task.space.x0
        is_at_x0 = optimizer.frame is None and start is not None
        return start if is_at_x0 else frame.centre, frame.spread
    centre, spread = steering.standing(optimizer, state, asked)
    return optimizer.task.space.confine(centre), spread


@jax.jit
def _front(job: Job, state: State) -> tuple[Any, Any, Any]:
    return job.optimizer.shown_front(state)


@jax.jit
def _warm_started(
    job: Job, run: Run | None, asked: Any, wish: steering.Wish
) -> tuple[Frame, Any, Run | None]:
    optimizer = job.optimizer
    centre, spread = _standing(job, run and run.state, asked)
    frame = steering.frame_for(optimizer, centre, spread, wish)
    seed = Draws(nth_key(jax.random.wrap_key_data(job.seed, impl="threefry2x32"), -1)).bits(2)
    if run is None or optimizer.algorithm.recentred is None:
        return frame, seed, None
    fresh = jax.tree.map(jnp.zeros_like, run)._replace(
        state=steering.forgotten(optimizer, run.state, frame),
        ending=jnp.asarray(Code.RUNNING.byte),
        only_value=jnp.full_like(run.only_value, jnp.inf),
    )
    return frame, seed, fresh
