import socket

import numpy as np
import pytest
from support import assert_same_runs, bowl, finish, python

import cblso_jax as cb
from cblso_jax.results import archive

CALL = "cb.minimize(support.bowl, np.full(3, -5.0), 5.0, runs=37, generations=12, target=0.02"
IMPORTS = "import sys, jax, numpy as np, cblso_jax as cb, support"


def alone():
    return cb.minimize(bowl, np.full(3, -5.0), 5.0, runs=37, generations=12, target=0.02)


@pytest.mark.slow
def test_eight_devices_give_the_same_runs(tmp_path):
    code = f"""
{IMPORTS}
assert jax.device_count() == 8
for plan in ("serial", "lockstep"):
    {CALL}, plan=plan).save(f"{{sys.argv[1]}}/{{plan}}")

from cblso_jax.engine.compiled import programs
used, compiled = [], programs.compiling
programs.compiling = lambda *given: used.append([d.id for d in given[1][0]]) or compiled(*given)
with jax.default_device(jax.devices()[5]):
    {CALL}).save(f"{{sys.argv[1]}}/default")
with jax.set_mesh(jax.make_mesh((2,), ("own",), devices=jax.devices()[2:4])):
    data = jax.device_put(np.ones(4, "f4"), jax.P("own"))
    fit = cb.minimize(lambda x, data: ((x - data) ** 2).sum(), np.zeros(4), 2, args=data, runs=3)
assert used == [[5], [2, 3]] and fit.fun < 0.1
"""
    finish(python(code, tmp_path, JAX_NUM_CPU_DEVICES="8"))
    assert_same_runs(cb.load(tmp_path / "serial"), alone())
    assert_same_runs(cb.load(tmp_path / "default"), alone())
    np.testing.assert_allclose(cb.load(tmp_path / "lockstep").history, alone().history, rtol=1e-2)


@pytest.mark.slow
def test_a_single_run_splits_its_population_among_the_devices():
    code = f"""
{IMPORTS}
rows = []
def counted(x):
    rows.append(jax.sharding.get_abstract_mesh().manual_axes)
    return support.bowl(x)
def whole(points):
    jax.debug.inspect_array_sharding(points, callback=lambda a: rows.append(a.shard_shape((48, 3))))
    return jax.vmap(support.bowl)(points)
noisy = lambda x, key: support.bowl(x) + jax.random.normal(key)
cases = (counted, {{"method": "auto"}}), (whole, {{"vectorized": True, "population": 48}})
for fun, more in (*cases, (noisy, {{"runs": 3, "plan": "lockstep"}})):
    call = lambda: cb.minimize(fun, np.full(3, -5.0), 5.0, generations=30, **more)
    split = call()
    with jax.default_device(jax.devices()[0]):
        np.testing.assert_allclose(split.history[:, :8], call().history[:, :8], 1e-3, 1e-5)
assert ("runs",) in rows and (12, 3) in rows
"""
    finish(python(code, JAX_NUM_CPU_DEVICES="4"))


@pytest.mark.slow
def test_two_processes_give_the_same_runs(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    code = f"""
{IMPORTS}
jax.distributed.initialize("{address}", 2, int(sys.argv[1]), coordinator_bind_address="{address}")
{CALL}, checkpoint=f"{{sys.argv[2]}}/checkpoint").save(f"{{sys.argv[2]}}/{{sys.argv[1]}}")
"""
    processes = [python(code, index, tmp_path, JAX_NUM_CPU_DEVICES="2") for index in range(2)]
    for index, process in enumerate(processes):
        finish(process)
        assert_same_runs(cb.load(tmp_path / str(index)), alone())
        share = archive.read(tmp_path / f"checkpoint.{index}", "checkpoint")[1]["finished"]
        assert len(share) == 19 - index
