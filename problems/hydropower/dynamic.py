"""Discrete differential dynamic programming (Heidari, Chow, Kokotovic and Meredith, 1971)."""

import itertools

import numpy as np

from problems.hydropower import model
from problems.hydropower.cascade import Case

_SHORTFALL_COST = 1e4  # GWh for each m3/s or MW: more than any shortfall can gain
_TRANSITIONS = 150_000  # of one pass, over all plants and periods
_NARROWING, _NARROWEST, _MOST_PASSES = 0.75, 1e-7, 4000


def dddp(case: Case) -> np.ndarray:
    """A point of `case.problem()`, found without any swarm. It is a local optimum.

    Each pass finds, by dynamic programming, the best path through a corridor of three storages for
    each reservoir around the last path. The corridor narrows when passes stop gaining. Where all
    reservoirs together have too many states, a few move at a time.
    """
    case.check_searchable()
    case.refuse_travel_times("The method dddp")  # its state has no room for water under way
    system, generator = case.system, np.random.default_rng(0)
    free = np.flatnonzero(system.variable_row >= 0)
    lowest, highest = (
        model.interpolate(np, system.storage, a) for a in (system.lowest, system.highest)
    )
    last = np.clip(lowest[:, 0], lowest[:, -1], highest[:, -1])
    path = np.clip(np.linspace(lowest[:, 0], last, lowest.shape[1], axis=1), lowest, highest)
    together = min(len(free), max(2, int(np.log(_TRANSITIONS / path.size) / np.log(9))))
    moves = np.array(list(itertools.product([0, -1, 1], repeat=together)))
    patience = 3 * len(free) // max(1, together)

    widest = (highest - lowest).max()
    width, best, idle = widest / 2, -np.inf, 0
    for count in range(_MOST_PASSES):
        if width <= _NARROWEST * widest:
            break
        steps = np.zeros((len(moves), *path.shape))
        steps[:, generator.permutation(free)[:together]] = moves[:, :, None] * width
        if count % 2:  # uneven steps can follow a ridge, such as that of the firm power
            steps *= generator.uniform(0.1, 1, path.shape if count % 4 == 1 else (len(path), 1))
        path, value = best_path(case, np.clip(path + steps, lowest, highest))
        idle = 0 if value > best + 1e-7 * abs(value) else idle + 1
        best = value
        if idle >= patience:
            width, idle = width * _NARROWING, 0
    levels = np.clip(case.levels_at(path), system.lowest, system.highest)
    return levels[free, model.chosen_boundaries(system)].ravel()


def best_path(case: Case, states: np.ndarray) -> tuple[np.ndarray, float]:
    """The best choice, at each boundary, among storages of shape (state, plant, boundary)."""
    pairs = [(a[:, None, :, :-1], a[None, :, :, 1:]) for a in (case.levels_at(states), states)]
    operation = model.operate(np, case.system, case.flows, *pairs)
    gain = model.earnings(operation.power, case.flows).sum(axis=-2)
    gain[..., -1] += model.worth_left(np, case.system, operation.end_storage)
    cost = _SHORTFALL_COST * case.price_scale
    for margin in model.margins(case.system, case.flows, operation).values():
        gain += cost * np.minimum(margin, 0).sum(axis=-2)

    values, came_from = np.zeros(len(states)), []
    for period in range(gain.shape[-1]):
        totals = values[:, None] + gain[:, :, period]
        values = totals.max(axis=0)
        came_from.append(totals.argmax(axis=0))
    chosen = [int(values.argmax())]
    for previous in reversed(came_from):
        chosen.append(previous[chosen[-1]])
    return states[chosen[::-1], :, np.arange(len(chosen))].T, float(values.max())
