"""The callback, the clock, patience, warm starts and aux."""

import itertools
import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_same_runs, bowl

import cblso_jax as cb
from cblso_jax.engine import pace

BOX, PSO = ([-5, -5, -5], 5), {"method": "pso", "population": 10}
WAYS = [{}, {"host": True}, pytest.param({"plan": "lockstep"}, marks=pytest.mark.slow)]


def plain(x):
    return ((x - 0.7) ** 2).sum()


@pytest.fixture
def clock(monkeypatch):
    """Time that passes only when the test says so."""
    now = [0.0]
    monkeypatch.setattr(pace.time, "perf_counter", lambda: now[0])
    return now


def test_a_host_callback_sees_every_generation():
    seen = []
    result = cb.minimize(plain, *BOX, host=True, generations=5, callback=seen.append, **PSO)
    # One call more than the search makes shows that the function is not random.
    assert [(now.nit, now.nfev) for now in seen] == [(k, 10 * k + 11) for k in range(6)]
    assert [now.fun for now in seen] == [plain(now.x) for now in seen] == list(result.history[0])
    assert (result.success, result.nfev, result.nit) == (True, 62, 5)
    assert "generations" in result.message


@pytest.mark.parametrize("way", WAYS[::2])  # test_host.py has the host, with optimized machine code
def test_stop_iteration_ends_the_search_and_a_checkpoint_resumes_it(way, tmp_path):
    def stop(intermediate_result):
        raise StopIteration

    options = {"generations": 600, **PSO, **way}
    early = cb.minimize(plain, *BOX, callback=stop, checkpoint=tmp_path / "c", **options)
    assert early.nit < 600 and early.status[0] == "callback" and not early.success
    resumed = cb.minimize(plain, *BOX, checkpoint=tmp_path / "c", **options)
    assert_same_runs(resumed, cb.minimize(plain, *BOX, **options))


@pytest.mark.parametrize("way", WAYS)
def test_patience(way):
    options = {"runs": 3, "generations": 100, **PSO, **way}
    whole = cb.minimize(plain, *BOX, **options)
    result = cb.minimize(plain, *BOX, patience=4, **options)
    flat = whole.history[:, 4:] == whole.history[:, :-4]
    np.testing.assert_array_equal(result.generations, flat.argmax(axis=1) + 4)
    assert set(result.status) == {"patience"}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.slow
def test_the_schedules_follow_the_clock(way, clock):
    last = [0]

    def tick(now):  # a thousand evaluations a second
        clock[0] += (now.nfev - last[0]) / 1000
        last[0] = now.nfev

    result = cb.minimize(plain, *BOX, runs=3, max_seconds=9, callback=tick, **PSO, **way)
    assert 8 < clock[0] <= 9 and np.ptp(result.generations) <= 1
    assert set(result.status) == {"max_seconds"} and result.success
    assert result.best_f.max() < 1e-9  # which PSO reaches only once its inertia has fallen
    assert (np.diff(result.history) <= 0).all() and (result.history[:, -1] == result.best_f).all()


@pytest.mark.parametrize("way", WAYS)
def test_a_distant_deadline_changes_nothing(way):
    options = {"runs": 3, "generations": 50, **PSO, **way}
    timed = cb.minimize(plain, *BOX, max_seconds=1e5, **options)
    assert_same_runs(timed, cb.minimize(plain, *BOX, **options))


@pytest.mark.slow
def test_a_deadline_within_a_generation(clock):
    values = []

    def slow(x):
        clock[0] += 1
        values.append(plain(x))
        return values[-1]

    with pytest.warns(UserWarning, match="max_seconds left time"):
        result = cb.minimize(slow, *BOX, host=True, max_seconds=20)
    assert (result.nfev, result.fun, result.status[0]) == (20, min(values), "max_seconds")


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.slow
def test_no_run_ends_worse_than_it_began(way):
    box, options = ([-5] * 11, 5), {"population": 10, **way}
    first = cb.minimize(plain, *box, runs=4, generations=200, **options)

    def again(start, runs):
        return cb.minimize(plain, *box, runs=runs, generations=1, start_from=start, **options)

    own = again(first, 4).best_f
    assert (own <= first.best_f).all() and (own > first.best_f / 2).all()
    assert (again(first, 3).best_f <= first.fun).all()
    assert (again(first.best_x, 2).best_f <= first.fun).all()
    many = np.tile(first.best_x, (3, 1))  # more than a population, so they are dealt out
    assert (again(many, 4).best_f <= first.best_f).all()


@pytest.mark.slow
def test_starts_and_aux_keep_to_their_data_set():
    def misfit(x, centre):
        return ((x["a"] - centre) ** 2).sum(), {"off": x["a"] - centre, "unit": "m"}

    options = {"datasets": np.array([-3.0, 2.0]), "has_aux": True, **PSO}
    first = cb.minimize(misfit, {"a": np.full(2, -5)}, 5, runs=3, generations=50, **options)
    second = cb.minimize(
        misfit, {"a": np.full(2, -5)}, 5, start_from=first, generations=1, **options
    )
    assert (second.best_f <= first.per_dataset().best_f).all()
    for row, centre in enumerate([-3, 2]):
        one = second.select([row])
        np.testing.assert_allclose(one.aux["off"], one.x["a"] - centre)
        assert one.aux["unit"] == "m"


def test_a_host_aux_is_that_of_the_winning_call(tmp_path):
    counter, log = itertools.count(), []

    def fun(x):
        log.append(x)
        return -plain(x), {"call": next(counter), "x": x}

    options = {"constraints": lambda x: x[0], "maximize": True, "generations": 9, **PSO}
    result = cb.minimize(fun, *BOX, has_aux=True, host=True, runs=2, **options)
    assert len(log) == result.nfev
    result.save(tmp_path / "r")
    aux = cb.load(tmp_path / "r").aux
    np.testing.assert_array_equal([aux["x"], log[aux["call"]]], [result.x] * 2)


@pytest.mark.parametrize(
    "options",
    [
        {"callback": 3},
        {"callback": lambda x, convergence: None},
        *({"max_seconds": value} for value in (0, -1, np.nan, "1", True)),
        *({"patience": value} for value in (0, 1.5, True)),
        *({"workers": value, "host": True} for value in (0, -2, 1.5, "4", None)),
        {"workers": 2},
        {"workers": 2, "host": True, "vectorized": True},
        {"on_error": "skip", "host": True},
        {"has_aux": True},
        {"has_aux": "no"},
        *({"start_from": a} for a in ("r.npz", [], [[0, 0]], [[9, 0, 0]], np.zeros((99, 3)))),
    ],
    ids=lambda options: next(iter(options)),
)
def test_bad_values_are_refused_by_name(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        cb.minimize(bowl, *BOX, **options)


@pytest.mark.slow
def test_the_animation_is_run_0_with_its_roles(tmp_path):
    def fun(x):
        return jnp.where(x[0] > 4, jnp.nan, bowl(x))

    options = {"population": 20, "generations": 3}
    film = cb.animate(fun, [-5, -5], 5, **options)
    with warnings.catch_warnings(action="ignore"):
        film.save(tmp_path / "swarm.gif")
    axis = film._fig.axes[0]
    counts = {dots.get_label(): len(dots.get_offsets()) for dots in axis.collections[1:]}
    assert counts == {"king": 1, "lionesses": 3, "cubs": 16}
    assert f"{cb.minimize(fun, [-5, -5], 5, **options).fun:.4g}" in axis.get_title()
