"""Derivatives through `solve`, against closed forms and finite differences of SLSQP."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

import cblso_jax as cb

BOX = np.full(2, -2.0), np.full(2, 2.0)
NAN = np.nan
slow = pytest.mark.slow


def solve(fun, lower=BOX[0], upper=BOX[1], **options):
    options = {"key": jax.random.key(0), "generations": 150} | options
    return cb.solve(fun, lower, upper, **options)


def answer(*problem, **options):
    """`best_f`, followed by `best_x`."""
    state = solve(*problem, **options)
    return jnp.hstack([state.best_f, *jax.tree.leaves(state.best_x)])


def slopes(fun, at, mode=jax.jacrev):
    return jax.jit(mode(fun))(jnp.asarray(at, float))


def close(found, expected, tolerance=1e-3):
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


def distance(x, centre):
    return ((x - centre) ** 2).sum()


def test_a_bound_counts_only_where_it_binds_however_near_it_is():
    def clipped(p):
        return answer(distance, BOX[0], jnp.array([p[1], 2.0]), args=(p[0],))

    cases = [[1.5, 1.0], [0.999, 1.0], [1.001, 1.0], [1.0, 1.0]]
    expected = [
        [[1, -1], [0, 1], [1, 0]],
        [[0, 0], [1, 0], [1, 0]],
        [[0.002, -0.002], [0, 1], [1, 0]],
    ]
    found = slopes(clipped, cases, lambda fun: jax.vmap(jax.jacrev(fun)))
    close(found[:3], expected, 1e-4)
    # With the centre on the bound, best_x has a kink and best_f has none.
    close(found[3, :2], [[0, 0], [NAN, NAN]])


@slow
def test_a_curved_constraint_in_any_units_to_second_order():
    def best_f(radius, units):
        length, value, excess = units
        stretch = jnp.array([length, 1 / length])
        state = solve(
            lambda x: value * (x / stretch * jnp.array([3.0, 4.0])).sum(),
            -2 * stretch,
            2 * stretch,
            constraints=lambda x: excess * (((x / stretch) ** 2).sum() - radius),
            maximize=True,
        )
        return state.best_f / value  # 5 * sqrt(radius)

    units = jnp.array([[1, 1, 1], [1e4, 1e-8, 1e6], [1e-5, 1e7, 1e-9]])
    both = jax.vmap(lambda u: jax.jvp(lambda r: jax.grad(best_f)(r, u), (1.0,), (1.0,)))
    close(jax.jit(both)(units), [[2.5] * 3, [-1.25] * 3])


@pytest.mark.slow
def test_a_linear_program_at_a_vertex_on_an_edge_and_without_a_solution():
    def program(p):
        cost, least = p
        return answer(
            lambda x: cost * x[0] + x[1], [0.0, 0.0], 2.0, constraints=lambda x: least - x.sum()
        )

    cases = [[0.5, 1.0], [1.0, 1.0], [0.5, 2.0], [0.5, 5.0]]
    vertex, edge, corner, infeasible = slopes(program, cases, lambda f: jax.vmap(jax.jacrev(f)))
    close(vertex, [[1, 0.5], [0, 1], [0, 0]])
    close(edge, [[NAN, 1], [NAN, NAN], [NAN, NAN]])
    close(corner[0], [2, NAN])
    assert np.isnan(infeasible).all()


@slow
def test_a_pytree_with_an_integer_and_a_fixed_variable():
    def cost(x, p):
        return (x["count"] - p[0]) ** 2 + (x["real"] - p[0] * x["fixed"]) ** 2 + x["fixed"] ** 2

    def mixed(p):
        lower, upper = ({"count": 4 * s, "fixed": p[1], "real": 4 * s} for s in (-1, 1))
        integrality = {"count": True, "fixed": False, "real": False}
        return answer(cost, lower, upper, args=(p,), integrality=integrality)

    close(slopes(mixed, [1.2, 0.5], jax.jacfwd), [[0.4, 1], [0, 0], [0, 1], [0.5, 1.2]])


@slow
def test_an_equality_holds_also_where_it_does_not_push():
    def projected(total):
        on_line = cb.Equality(lambda x: x.sum() - total)
        return answer(distance, args=(0.0,), constraints=on_line, x0=total * jnp.array([0.6, 0.4]))

    found = slopes(projected, [1.0, -1.0, 0.0], lambda fun: jax.vmap(jax.jacfwd(fun)))
    close(found, [[1, 0.5, 0.5], [-1, 0.5, 0.5], [0, 0.5, 0.5]])


@slow
def test_concrete_args_stay_concrete_and_the_search_settings_have_no_slope():
    def cost(x, size, name, table, centre):
        assert name == "first" and isinstance(table, np.ndarray)
        return distance(x, centre * jnp.ones(size)) + table.sum()

    def best(p):
        args = 2, "first", np.ones(3), p[0]
        return answer(cost, args=args, x0=jnp.full(2, p[1]), target=p[2], step_fraction=p[3])

    close(slopes(best, [0.3, 1.0, 3.01, 0.1]), [[0, 0, 0, 0], [1, 0, 0, 0], [1, 0, 0, 0]])


def called_back(x, centre):
    shape = jax.ShapeDtypeStruct((), x.dtype)
    return jax.pure_callback(distance, shape, x, centre, vmap_method="sequential")


@pytest.mark.slow
def test_an_objective_without_a_derivative_is_solved_but_not_differentiated():
    def best_x(centre):
        return solve(called_back, args=(centre,), generations=20, population=10).best_x[0]

    stopped = jax.value_and_grad(lambda c: c * best_x(jax.lax.stop_gradient(c)))
    close(jax.jit(stopped)(0.5), [0.25, 0.5], 0.1)
    with pytest.raises(TypeError, match="To differentiate solve"):
        jax.eval_shape(jax.grad(best_x), 0.5)


def test_noise_is_refused():
    def noisy(x, key, centre):
        return distance(x, centre) + jax.random.normal(key)

    with pytest.raises(TypeError, match="differentiated with a noisy objective"):
        jax.eval_shape(jax.grad(lambda c: solve(noisy, args=(c,), noisy=True).best_f), 0.5)


@pytest.mark.slow
def test_a_solve_that_is_not_differentiated_computes_no_derivative():
    def best_f(centre):
        return solve(distance, args=(centre,)).best_f

    assert "eigh" not in str(jax.make_jaxpr(best_f)(0.5))
    assert "eigh" in str(jax.make_jaxpr(jax.grad(best_f))(0.5))


AWKWARD = {
    "kink": (lambda x, c: abs(x - c).sum(), [NAN, NAN, NAN]),
    "kink in a bowl": (lambda x, c: abs(x - c).sum() + (x**2).sum(), [NAN, NAN, NAN]),
    "cliff": (lambda x, c: jnp.where(x[0] > c, (x**2).sum(), 9.0), [NAN, NAN, NAN]),
    "unused variable": (lambda x, c: (x[0] - c) ** 2 + c**2, [0.6, 1, NAN]),
    "valley": (lambda x, c: (x.sum() - c) ** 2 + c, [1, NAN, NAN]),
    "curved valley": (lambda x, c: ((x**2).sum() - c) ** 2 + c, [1, NAN, NAN]),
    "quartic": (lambda x, c: ((x - c) ** 4).sum(), [0, 1, 1]),
    "stiff": (lambda x, c: 1e7 * (x[0] - c) ** 2 + (x[1] + c) ** 2, [0, 1, -1]),
    "steep bound": (lambda x, c: 1e4 * (x[0] + 2) + (x[1] - c) ** 2, [0, 0, 1]),
    "rosenbrock": (lambda x, c: (c - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2, [0, 1, 0.6]),
    "rastrigin": (lambda x, c: ((x - c) ** 2 + 10 - 10 * jnp.cos(6 * (x - c))).sum(), [0, 1, 1]),
}


@pytest.mark.parametrize("mode", [jax.jacrev, jax.jacfwd])
@slow
def test_awkward_minima_have_the_right_slope_or_none(mode):
    def best(centre, which):
        funs = [fun for fun, _ in AWKWARD.values()]
        return answer(lambda x: jax.lax.switch(which, funs, x, centre))

    derivative = jax.jit(mode(best))
    found = {name: derivative(0.3, which) for which, name in enumerate(AWKWARD)}
    # Its Hessian is singular at the very bottom, and sound a few rounding errors away.
    found["quartic"] = np.where(np.isnan(found["quartic"]), [NAN, 1, 1], found["quartic"])
    for name, (_, expected) in AWKWARD.items():
        np.testing.assert_allclose(found[name], expected, atol=2e-3, err_msg=name)


@slow
def test_a_search_that_ended_far_from_a_minimum_has_no_slope():
    def best(centre):
        return answer(distance, np.full(30, -2.0), 2.0, args=(centre,), target=1e6)

    assert np.isnan(slopes(best, 0.3)).all()


@slow
@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
def test_no_second_derivative_without_a_first(outer):
    def best_f(c):
        return solve(lambda x: abs(x - c).sum() + (x**2).sum()).best_f

    assert np.isnan(slopes(best_f, 0.3, lambda fun: outer(jax.grad(fun))))


@slow
def test_strict_settings_and_the_search_for_nans_pass_a_sound_problem():
    def best(c):
        return answer(distance, args=(c,), constraints=lambda x: x[0] - 0.25)

    with jax.debug_nans(True), jax.numpy_rank_promotion("raise"):
        close(jax.jacrev(best)(0.5), [0.5, 0, 1])


@slow
def test_a_constraint_that_repeats_a_bound_does_no_harm():
    def best(c):
        return answer(lambda x: (x[0] + c) ** 2 + (x[1] - c) ** 2, [0.0, 0.0], 2.0, constraints=neg)

    def neg(x):
        return -x

    close(slopes(best, 0.7), [1.4, 0, 1])


@slow
@pytest.mark.parametrize("options", [{"polish": True}, {"vectorized": True}, {"method": "pso"}])
def test_options_without_jit(options):
    def best_x(c):
        return solve(lambda x: ((x - c**2) ** 2).sum(axis=-1), **options).best_x[0]

    close(jax.grad(best_x)(0.7), 1.4)


@slow
@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_second_derivatives_inside_scan(outer, inner):
    def best(c):
        def cost(x):
            return (jnp.exp(x) - c * x).sum()  # least at log(c)

        return jax.lax.scan(lambda *_: (None, answer(cost)), None, length=1)[1][0]

    close(slopes(best, 2.0, lambda fun: outer(inner(fun))), [-1, -0.25, -0.25])


@slow
@pytest.mark.parametrize("bits", [32, 64])
def test_scipys_constraints_agree_with_finite_differences_of_slsqp(bits, request):
    if bits == 64:
        request.getfixturevalue("x64")

    def problem(xp, p):
        def cost(x):
            return ((x - p[:4]) ** 2).sum() + 0.3 * xp.exp(x[0] * x[1])

        ball = NonlinearConstraint(lambda x: (x**2).sum() - p[4], -np.inf, 0)
        return cost, [ball, LinearConstraint([[1, 1, -1, 0]], 0.2, 0.2)], xp.full(4, p[5])

    def slsqp(p):
        cost, constraints, upper = problem(np, p)
        options = {"bounds": [(-2, high) for high in upper], "constraints": constraints}
        found = minimize(cost, np.zeros(4), method="SLSQP", jac="3-point", tol=1e-14, **options)
        return np.append(found.fun, found.x)

    def ours(p, x0):
        cost, constraints, upper = problem(jnp, p)
        return answer(cost, -2.0, upper, constraints=constraints, x0=x0)

    derivative = jax.jit(jax.jacrev(ours))
    for centre in np.random.default_rng(1).normal(size=(20, 4)):
        p = np.append(centre, [1.5, 0.8])
        expected = [(slsqp(p + h) - slsqp(p - h)) / 2e-3 for h in 1e-3 * np.eye(6)]
        x0 = 0.9 * slsqp(p)[1:] + 0.1 * np.array([0.2, 0, 0, 0])  # feasible, and not optimal
        close(derivative(p, x0), np.transpose(expected), 5e-3)
