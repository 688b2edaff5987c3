"""Random numbers that cost a few integer operations and fuse into the loop that uses them.

Threefry for every coordinate would take most of a generation's time. Here a key gives two words,
and each number is a hash of those words and of its own index. That suits a search; it is not a
cryptographic generator.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Shape = int | tuple[int, ...]

_GOLDEN = 0x9E3779B9  # 2**32 over the golden ratio: its multiples spread evenly


@jax.jit  # traced once a shape, not at each of its many uses
def _mix(word: Array, salt: Any) -> Array:
    # A xorshift-multiply hash with constants from Chris Wellons's hash-prospector. The salt
    # enters halfway, so two streams whose counters overlap still differ.
    word = (word ^ (word >> 16)) * np.uint32(0x21F0AAAD) + salt
    word = (word ^ (word >> 15)) * np.uint32(0x735A2D97)
    return word ^ (word >> 15)


def _word(number: int) -> np.uint32:
    return np.uint32(number % 2**32)


def nth_key(key: Array, index: Array | int) -> Array:
    """A distinct key for each index: a cheap stand-in for `jax.random.fold_in`."""
    words = jax.random.key_data(key)
    offset = (jnp.asarray(index).astype(jnp.uint32) + np.uint32(1)) * _word(_GOLDEN)
    return jax.random.wrap_key_data(words + offset, impl=jax.random.key_impl(key))


def seed_from_run(seed: int, first: int) -> int:
    """The seed whose run i is this seed's run `first + i`, since `nth_key` gives each its key."""
    high, low = ((word + first * _GOLDEN) % 2**32 for word in divmod(seed, 2**32))
    return high << 32 | low


@jax.jit
def _stirred(key: Array) -> tuple[Array, Array]:
    """Keys such as key(0) and key(1) differ in one bit, so both words are stirred first."""
    words = jax.random.key_data(key)
    first, second = words[0], words[1]
    for extra in range(2, words.shape[0]):
        first, second = second, _mix(first, words[extra])
    offset = _mix(second + _word(_GOLDEN), first)
    return offset, _mix(first + _word(2 * _GOLDEN), offset)


class Draws:
    """Independent random arrays from one key. Each call gives new numbers.

    It counts its calls while JAX traces, and JAX traces a loop's body once. So inside `lax.scan`,
    `fori_loop`, `while_loop` or `vmap`, one call gives the same numbers in every pass. Draw for all
    passes before the loop, or give each pass one of `keys(count)`. Python's `for` is safe.
    """

    def __init__(self, key: Array, channel: int = 0, rows: tuple[int, int] = (0, 0)) -> None:
        self._width, self._stride = rows  # rows of this width are drawn as if they had another
        self._offset, self._salt = _stirred(key)
        self._stream = channel << 12

    def bits(self, shape: Shape = ()) -> Array:
        """Uniform 32-bit words."""
        shape = (shape,) if isinstance(shape, int) else shape
        self._stream += 1
        if len(shape) == 2 and shape[1] == self._width != self._stride:
            row, column = (lax.broadcasted_iota(np.uint32, shape, axis) for axis in (0, 1))
            index = row * np.uint32(self._stride) + column
        else:
            index = lax.iota(np.uint32, math.prod(shape)).reshape(shape)
        offset = self._offset + _word(self._stream * 0x632BE5AB)
        return _mix(index * _word(_GOLDEN) + offset, self._salt + _word(self._stream * 0x85EBCA6B))

    def uniform(self, shape: Shape = ()) -> Array:
        """Uniform on the open interval (0, 1), with 23 random bits in float32 and 31 in float64."""
        dtype = jnp.result_type(float)
        width = min(jnp.finfo(dtype).nmant, 31)
        whole = (self.bits(shape) >> (32 - width)).astype(jnp.int32)
        return (whole.astype(dtype) + 0.5) * 2.0**-width

    def normal(self, shape: Shape = ()) -> Array:
        """Standard normal, with 23 random bits. In float64 the inverse would be far slower."""
        odd = (self.bits(shape) >> 8 | np.uint32(1)).astype(jnp.int32)
        return (math.sqrt(2) * lax.erf_inv(odd.astype(jnp.float32) * 2.0**-23 - 1)).astype(float)

    def integers(self, count: Array | int, shape: Shape = ()) -> Array:
        """Uniform on 0, ..., count - 1. `count` may be traced."""
        fraction = self.uniform(shape)
        scaled = fraction * jnp.asarray(count).astype(fraction.dtype)
        return jnp.minimum(scaled.astype(jnp.int32), count - 1)

    def others(self, count: Array | int, own: Array) -> Array:
        """For each entry of `own`, a different index below `count`."""
        other = self.integers(count - 1, own.shape)
        return jnp.where(other >= own, other + 1, other)

    def keys(self, count: int) -> Array:
        """Ordinary JAX keys, for the functions of `jax.random`."""
        return jax.random.wrap_key_data(self.bits((count, 2)), impl="threefry2x32")
