"""CBLSO as published (Liu and Wu, 2022, Algorithm 1), and the three variants of its Table 1.

A generation of Algorithm 1:

1. Every tenth generation, rank the lions into a king, lionesses and cubs (`roles.py`).
2. Each lion hunts, by the move of its role (`hunt.py`).
3. A lion that left the box is put back just inside it (`boundary.py`).
4. Evaluate. Each lion remembers its best position.
5. If the best value has stopped moving (`stagnation.py`), mutate all positions along a chaotic
   orbit (`chaos.py`), and repeat steps 3 and 4.

Steps 1 to 4 are the first phase below, and step 5 is the second. A user may replace
the map (`maps.py`), a role's move and the boundary rule (`parts.py`).
"""

import functools
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from cblso_jax.core.algorithm import Algorithm, Arena, Phase, Turn
from cblso_jax.core.draws import Draws
from cblso_jax.core.method import Method
from cblso_jax.core.score import Score, Scored
from cblso_jax.methods.lion import boundary, chaos, hunt, maps, parts, roles, stagnation
from cblso_jax.task.checks import Count, Fraction, NonNegative


class Pride(NamedTuple):
    memory: Scored  # each lion's best position so far
    positions: Array  # where the last hunt went
    roles: roles.Roles
    recent_best: Score  # the best values of the last few generations


def _lion_swarm(
    chaotic_mutation: bool,
    boundary_mutation: bool,
    arena: Arena,
    *,
    adult_fraction: Fraction = 0.2,
    step_fraction: NonNegative = 0.1,
    decay_rate: NonNegative = 30.0,
    decay_power: NonNegative = 10.0,
    decay_exponent: Literal["inside", "outside"] = "inside",
    gamma: Literal["per_lion", "per_coordinate"] = "per_lion",
    role_interval: Count = 10,
    stagnation_tolerance: NonNegative = 1e-5,
    stagnation_window: Count = 3,
    boundary_depth: NonNegative = 0.01,
    chaotic_map: maps.ChaoticMap = "cubic",
    king_move: parts.Part = None,
    lioness_move: parts.Part = None,
    cub_move: parts.Part = None,
    boundary_rule: parts.Part = None,
) -> Algorithm:
    """Returns an `Optimizer` with `init(key)` and a pure `step(state, key)`.

    The moves scale with the position, so the search is drawn to the origin and is weak when the
    optimum lies elsewhere. `adaptive_cblso` has no such bias.

    Args:
        adult_fraction: beta of Eq. 2, the share of the king and lionesses.
        step_fraction: a of Eq. 6, the largest step as a share of the box's mean width.
        decay_rate: The 30 of Eq. 5.
        decay_power: The 10 of Eq. 5.
        decay_exponent: Whether that power is on t/T, or outside the exponential as printed.
        gamma: Whether a lion's coordinates share one normal number.
        role_interval: Generations between two assignments of roles.
        stagnation_tolerance: u; a smaller change of the best value sets off the chaotic mutation.
        stagnation_window: The generations over which that change is measured.
        boundary_depth: c of Eqs. 14-15, in the variables' own units.
        chaotic_map: In place of Eq. 13: a name such as "logistic", or a function on [-1, 1].
        king_move: In place of Eq. 3: `(hunt, turn) -> points`. It gets a `Hunt`, and returns a
            point for every lion. Only those of its role are used.
        lioness_move: Likewise, in place of Eq. 4.
        cub_move: Likewise, in place of Eq. 7.
        boundary_rule: In place of Eqs. 14-15: `(points, parents, arena, draws) -> points`. The
            parents are the lions' best positions. What is still outside the box is clipped.
    """
    adults = roles.count_adults(arena.population, adult_fraction)
    step = hunt.largest_step(arena, step_fraction)
    gammas_of_a_lion = () if gamma == "per_lion" else (arena.dim,)
    own = {"king_move": king_move, "lioness_move": lioness_move, "cub_move": cub_move}

    def start(first: Scored, draws: Draws) -> Pride:
        never = stagnation.empty_window(first.score, stagnation_window)
        unranked = jnp.arange(arena.population, dtype=jnp.int32)  # the first hunt assigns roles
        return Pride(first, first.x, roles.Roles(unranked, unranked), never)

    def into_box(points: Array, pride: Pride, draws: Draws) -> Array:
        if boundary_rule is not None:
            return parts.by_own_rule(boundary_rule, points, pride.memory.x, arena, draws)
        if not boundary_mutation:
            return points  # every proposal is clipped anyway
        return boundary.bring_back(
            points, arena, boundary_depth, boundary.draw_depths(draws, arena)
        )

    def propose_hunt(pride: Pride, turn: Turn) -> tuple[Pride, Array]:
        recent_best = stagnation.with_latest(pride.recent_best, turn)
        current = roles.reassign(
            pride.roles, pride.memory.score, turn.generation - 1, role_interval
        )
        moves = hunt.hunt(
            arena,
            pride.memory.x,
            turn.best.x,
            current,
            adults,
            step * hunt.lioness_range(turn.progress, decay_rate, decay_power, decay_exponent),
            step * hunt.cub_range(turn.progress),
            hunt.HuntDraws.draw(turn.draws, arena.population, gammas_of_a_lion),
        )
        pride = pride._replace(roles=current, recent_best=recent_best)
        points = parts.with_own_moves(own, role_masks(pride), moves, pride.memory, arena, turn)
        return pride, into_box(points, pride, turn.draws)

    def accept_hunt(pride: Pride, trial: Scored, turn: Turn) -> Pride:
        return remember(pride, trial, turn)._replace(positions=trial.x)

    def has_stagnated(pride: Pride, turn: Turn) -> Array:
        return stagnation.has_stagnated(pride.recent_best, turn, stagnation_tolerance)

    def propose_mutants(pride: Pride, turn: Turn) -> tuple[Pride, Array]:
        strength = chaos.mutation_strength(turn.time, turn.horizon)
        orbit = maps.orbit_of(chaotic_map, turn.draws)
        mutants = chaos.mutate(pride.positions, strength, turn.draws.uniform(arena.dim), orbit)
        return pride, into_box(mutants, pride, turn.draws)

    def remember(pride: Pride, trial: Scored, turn: Turn) -> Pride:
        return pride._replace(memory=pride.memory.keep_better(trial))

    def role_masks(pride: Pride) -> dict[str, Array]:
        return roles.masks(pride.roles.rank, adults)

    phases = [Phase(propose_hunt, accept_hunt)]
    if chaotic_mutation:
        phases.append(Phase(propose_mutants, remember, when=has_stagnated))
    return Algorithm(start, phases, memory=lambda pride: pride.memory, roles=role_masks)


def _variant(name: str, summary: str, *, chaotic_mutation: bool, boundary_mutation: bool) -> Method:
    build = functools.partial(_lion_swarm, chaotic_mutation, boundary_mutation)
    text = f"{summary}\n\n    {_lion_swarm.__doc__}"
    vars(build).update(__name__=name, __module__=__name__, __doc__=text)
    unused: tuple[str, ...] = () if boundary_mutation else ("boundary_depth",)
    unused += (
        () if chaotic_mutation else ("stagnation_tolerance", "stagnation_window", "chaotic_map")
    )
    return Method.declare(padding="drawn", unused_parameters=unused)(build)


cblso = _variant(
    "cblso",
    "Lion swarm with chaotic and boundary mutation, as published (Liu and Wu, 2022).",
    chaotic_mutation=True,
    boundary_mutation=True,
)
lso = _variant(
    "lso",
    "Plain lion swarm: no mutation, clipped to the box.",
    chaotic_mutation=False,
    boundary_mutation=False,
)
clso = _variant(
    "clso",
    "Lion swarm with the chaotic mutation only.",
    chaotic_mutation=True,
    boundary_mutation=False,
)
blso = _variant(
    "blso",
    "Lion swarm with the boundary mutation only.",
    chaotic_mutation=False,
    boundary_mutation=True,
)
