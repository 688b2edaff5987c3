"""Monthly rule curves, simulated period by period, as a problem for any optimizer."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from problems.hydropower import model, rule_release
from problems.hydropower.cascade import Case
from problems.hydropower.plant import level_of_storage
from problems.hydropower.schedule import TOLERANCE, Schedule
from problems.problem import Problem

if TYPE_CHECKING:
    import pandas as pd

CUTBACK = 0.7
# Penalty weights, in units of the energy at full capacity. They put limits first and energy last.
_PRICE_OF_RATE, _PRICE_OF_LIMITS = 100.0, 1000.0
# Where the record hardly constrains a curve, this keeps it from zigzagging.
_PRICE_OF_ROUGHNESS = 0.01
_ROUTING_PASSES = 4


class Performance(NamedTuple):
    """What a rule achieves.

    Attributes:
        energy_gwh: The total energy generated.
        guarantee_rate: The share of periods that reach the firm power.
        shortfall: How much the other limits are violated, or zero if all are kept. It is the mean
            over the periods of log(1 + violation), in m3/s and MW. The logarithm makes both the
            frequency and the size of violations count.
        stored_gwh: The energy that the net gain in storage would generate.
    """

    energy_gwh: Any
    guarantee_rate: Any
    shortfall: Any
    stored_gwh: Any


@dataclass(frozen=True, eq=False)
class RuleCurves:
    """Operates a case by rule curves. It starts at the initial levels, and may end at any.

    A point `x` holds the targets, and then the lower curves. Both have a value for each storage
    plant and month's end. A value runs from 0 at the plant's least storage to 1 at its most.

    Within a month the curves are linear in time. `performance` and its parts also take a stack of
    points, and work under `jit` and `vmap`.

    Attributes:
        case: The periods and the limits. Its final levels are not used.
        cutback: The share of the firm power that is given below the lower curves.
    """

    case: Case
    cutback: float = CUTBACK

    def __post_init__(self) -> None:
        if not 0 <= self.cutback <= 1:
            raise ValueError(f"cutback is a share of the firm power, 0 to 1, not {self.cutback}.")
        if not len(self._rows):
            raise ValueError("Every plant is run-of-river, so there is no pool for a rule to work.")
        self.case.refuse_travel_times("Operating rules")

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Each month's limits on the level, as shares of the storage."""
        plants = self.case.cascade.plants
        limits = [
            [plant.level_limits.get(m, (plant.min_level, plant.max_level)) for m in range(1, 13)]
            for plant in plants
        ]
        storage = self._storage(np.moveaxis(np.array(limits, float), -1, 0))[:, self._rows]
        empty, full = self._range[:, self._rows]
        lower, upper = np.tile(((storage - empty) / (full - empty)).reshape(2, -1), 2)
        return lower, upper

    def full_pools(self) -> np.ndarray:
        """The plainest rule: aim at full pools, and draw as far as the firm power needs."""
        return np.repeat([1.0, 0.0], 12 * len(self._rows))

    def performance(self, x: Any) -> Performance:
        x = jnp.asarray(x, float)
        totals = self._simulate(self._checked(x).reshape(-1, x.shape[-1]), self.cutback)[0]
        return Performance(*(total.reshape(x.shape[:-1]) for total in totals))

    def energy(self, x: Any) -> Any:
        """The energy that the rule generates, in GWh."""
        return self.performance(x).energy_gwh

    def guarantee_rate(self, x: Any) -> Any:
        return self.performance(x).guarantee_rate

    def problem(self, guarantee_rate: float = 0.0) -> Problem:
        """The choice of curves as a problem to minimize.

        Keeping the limits comes first, then reaching `guarantee_rate`, then the energy. The energy,
        in GWh, counts what is left in storage, so that no rule gains by ending empty. Curves that
        jump from month to month pay a small penalty.
        """
        hours = self._case.flows.seconds.sum() / 3600
        scale = float(sum(plant.capacity for plant in self.case.cascade.plants) * hours / 1000)

        def cost(x: Any) -> Any:
            found = self.performance(x)
            missed = jnp.maximum(guarantee_rate - found.guarantee_rate - 1e-6, 0)
            penalty = _PRICE_OF_LIMITS * found.shortfall + _PRICE_OF_RATE * missed
            shares = jnp.reshape(x, (*jnp.shape(x)[:-1], -1, 12))
            jumps = shares - jnp.roll(shares, 1, axis=-1)
            penalty += _PRICE_OF_ROUGHNESS * (jumps**2).mean(axis=(-2, -1))
            return scale * penalty - found.energy_gwh - found.stored_gwh

        name = f"{self.case.cascade.name} {self.case.name}, rule curves"
        return Problem(self.case.name, name, cost, *self.bounds(), category="hydropower")

    def schedule(self, x: Any, cutback: float | None = None) -> Schedule:
        """The levels that a rule leads to, in float64, for the independent check."""
        x = self._checked(np.asarray(x, np.float64))
        cutback = float(self.cutback if cutback is None else cutback)
        with jax.enable_x64(True):
            storage = np.asarray(self._simulate(x.reshape(1, -1), cutback)[1])[:, :, 0].T
        system = self._case.system
        levels = np.clip(self._levels(storage), system.lowest[:, 1:], system.highest[:, 1:])
        return Schedule(self._case, np.concatenate([system.lowest[:, :1], levels], axis=1))

    def curves(self, x: Any) -> "pd.DataFrame":
        """A row for each storage plant and month: both curves at the month's end."""
        import pandas as pd

        shares = np.clip(self._checked(np.asarray(x, np.float64)), *self.bounds())
        storage = np.stack(self._curves(np, shares[None]))[..., 0]
        levels, storage = self._levels(storage)[:, self._rows], storage[:, self._rows]
        names = [self.case.cascade.plants[row].name for row in self._rows]
        columns = {
            "plant": np.repeat(names, 12),
            "month": np.tile(np.arange(1, 13), len(names)),
            "target_level_m": levels[0],
            "lower_level_m": levels[1],
            "target_storage_hm3": storage[0],
            "lower_storage_hm3": storage[1],
        }
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})

    def _checked(self, x: Any) -> Any:
        if x.shape[-1:] != (24 * len(self._rows),):
            raise ValueError(f"A rule has {24 * len(self._rows)} numbers, not the shape {x.shape}.")
        return x

    def _curves(self, xp: Any, points: Any) -> tuple[Any, Any]:
        """The target and the lower curve in hm3, as (plant, month, candidate)."""
        shares = points.T.reshape(2, len(self._rows), 12, -1)
        empty, full = self._range[..., None]
        target, lower = empty + shares[:, self._case.system.variable_row.copy()] * (full - empty)
        return target, xp.minimum(lower, target)

    @functools.cached_property
    def _simulate(self) -> Any:
        """A function from points to their performance and storage (period, plant, candidate)."""

        def run(points: Any, cutback: Any) -> tuple[Performance, Any]:
            # Copy the arrays, because JAX keeps the precision in which it first saw each one.
            system, flows = jax.tree.map(np.array, (self._case.system, self._case.flows))
            least, most = self._storage(np.stack([system.lowest, system.highest]))
            river, (month, elapsed) = self._river(), self._calendar()
            by_month = jnp.moveaxis(jnp.stack(self._curves(jnp, points)), 2, 0)

            def step(start: Any, at: Any) -> tuple[Any, Any]:
                limits = (jnp.asarray(limit)[:, at + 1, None] for limit in (least, most))
                present = jax.tree.map(lambda series: jnp.asarray(series)[..., at, None], flows)
                period = rule_release.Period(system, present, *limits)
                now, share = jnp.asarray(month)[at], jnp.asarray(elapsed)[at]
                target, lower = (1 - share) * by_month[(now - 1) % 12] + share * by_month[now]
                end, operation = rule_release.release(river, period, start, target, lower, cutback)
                margins = model.margins(system, present, operation)
                firm = margins.pop("firm power")[0] >= -TOLERANCE
                missed = sum(jnp.maximum(-margin, 0).sum(axis=0) for margin in margins.values())
                energy = model.gigawatt_hours(operation.power, present).sum(axis=0)
                return end, (energy, firm.astype(energy.dtype), jnp.log1p(missed), end)

            start = jnp.tile(jnp.asarray(least[:, :1], points.dtype), len(points))
            last, (energy, firm, missed, storage) = jax.lax.scan(
                step, start, jnp.arange(len(month))
            )
            stored = (system.final_worth * (last - start)).sum(axis=0)
            return Performance(energy.sum(0), firm.mean(0), missed.mean(0), stored), storage

        return jax.jit(run)

    @functools.cached_property
    def _case(self) -> Case:
        """The case with a water value of 1, so that `final_worth` is the GWh in each hm3 left."""
        return dataclasses.replace(self.case, objective="energy", final_level="free", water_value=1)

    @functools.cached_property
    def _rows(self) -> np.ndarray:
        return np.flatnonzero(self._case.system.variable_row >= 0)

    @property
    def _range(self) -> np.ndarray:
        """Each plant's storage when empty and when full, as columns."""
        limits = [[plant.min_level, plant.max_level] for plant in self.case.cascade.plants]
        return self._storage(np.transpose(limits)[..., None])

    def _storage(self, levels: np.ndarray) -> np.ndarray:
        return model.interpolate(np, self._case.system.storage, levels)

    def _levels(self, storage: np.ndarray) -> np.ndarray:
        return model.interpolate(np, level_of_storage(self.case.cascade.plants), storage)

    def _river(self) -> rule_release.River:
        system, plants = self._case.system, self.case.cascade.plants
        curved = any(plant.min_power > 0 or plant.evaporation for plant in plants)
        return rule_release.River(
            level_of_storage(plants),
            np.argsort(system.drains_through.sum(axis=1), kind="stable"),
            _ROUTING_PASSES if curved else 1,
            bool(np.isfinite(system.max_outflow).any()),
            bool(np.isfinite(system.max_power)),
        )

    def _calendar(self) -> tuple[np.ndarray, np.ndarray]:
        """The month, 0 to 11, in which each period ends, and the share of it that has passed."""
        ends = self.case.cascade.boundaries[self.case.start + 1 : self.case.stop + 1]
        month = (ends - np.timedelta64(1, "s")).astype("datetime64[M]")
        firsts = month, month + np.timedelta64(1, "M")
        begins, following = (first.astype(ends.dtype) for first in firsts)
        return month.astype(int) % 12, (ends - begins) / (following - begins)
