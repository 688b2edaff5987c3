"""A process can compile one search after another, though Linux limits its memory mappings."""

import sys

import pytest
from support import finish, python

CODE = """
import mmap, pathlib, jax.numpy as jnp, cblso_jax as cb

def in_use():
    return len(pathlib.Path("/proc/self/maps").read_text().splitlines())

def search(size):
    fun = lambda x: jnp.sum((x - 0.3) ** 2)
    assert cb.minimize(fun, [-1] * size, 1, method="pso", generations=3, host={host}).fun < size

search(1)
before = in_use()
search(2)
room = 4 * (in_use() - before) + 100
most = int(pathlib.Path("/proc/sys/vm/max_map_count").read_text())
taken = [mmap.mmap(-1, 1) for _ in range(most - in_use() - room)]
for size in range(3, 13):
    search(size)
"""


@pytest.mark.slow
@pytest.mark.parametrize("host", [False, True])
def test_kept_programs_give_way_to_new_ones(host):
    if sys.platform != "linux":
        pytest.skip("only Linux has the limit")
    with open("/proc/sys/vm/max_map_count") as limit:
        if int(limit.read()) > 100_000:
            pytest.skip("the limit is too high to reach quickly")
    finish(python(CODE.format(host=host)))
