"""A cache key for a traced function. Two keys are equal only if one program can serve both."""

import dataclasses
import dis
import functools
import hashlib
import re
import types
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

_WITH_DERIVATIVE_RULES = "custom_jvp_call", "custom_vjp_call"
_PLAIN = int | float | complex | str | bytes | None | np.generic | np.dtype


class Fingerprint:
    """The operations and constants of a jaxpr, and the Python functions that it calls back.

    Args:
        traced: The jaxpr, or nested lists of its parts.
        bits: How many bits of each float64 constant count; all if `None`.

    Attributes:
        digest: A hash of everything but the callbacks. It is the same in every process under one
            release of JAX.
    """

    def __init__(self, traced: Any, bits: int | None = None) -> None:
        self._words: list[str] = []
        self._objects: list[Any] = []
        self._bits = bits
        self._add(traced)
        self.digest = hashlib.sha256(" ".join(self._words).encode()).hexdigest()[:32]
        self._words.clear()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Fingerprint) or self.digest != other.digest:
            return False
        return _interchangeable(tuple(self._objects), tuple(other._objects))

    def _add(self, item: Any) -> None:
        if isinstance(item, Jaxpr | ClosedJaxpr):
            self._add_jaxpr(getattr(item, "jaxpr", item))
            for constant in getattr(item, "consts", ()):
                self._add_array(constant)
        elif isinstance(item, tuple | list):
            self._words.append(f"({len(item)}")
            for entry in item:
                self._add(entry)
        elif isinstance(item, np.ndarray | jax.Array):
            self._add_array(item)
        elif isinstance(item, _PLAIN):
            self._words.append(repr(item))
        elif callable(item) or re.search(r" at 0x", repr(item)):
            self._words.append(type(item).__name__)
            self._objects.append(item)
        else:
            self._words.append(repr(item))

    def _add_jaxpr(self, jaxpr: Any) -> None:
        numbers: dict[Any, int] = {}

        def name(variables: Any) -> None:
            for variable in variables:
                if isinstance(variable, Literal):
                    self._add_array(variable.val)
                else:
                    self._words.append(str(numbers.setdefault(variable, len(numbers))))
                self._words.append(_type_name(variable.aval))

        name([*jaxpr.constvars, *jaxpr.invars])
        for equation in jaxpr.eqns:
            self._words.append(equation.primitive.name)
            name([*equation.invars, *equation.outvars])
            for label, parameter in sorted(equation.params.items()):
                if equation.primitive.name in _WITH_DERIVATIVE_RULES and label != "call_jaxpr":
                    # Each trace wraps the rule anew, so it is known by its place in the source.
                    self._objects.append(str(getattr(parameter, "debug_info", "")))
                elif (equation.primitive.name, label) == ("custom_vmap_call", "rule"):
                    self._add(getattr(parameter, "__wrapped__", parameter))
                else:
                    self._add(parameter)
        self._words.append("return")
        name(jaxpr.outvars)

    def _add_array(self, array: Any) -> None:
        if isinstance(array, jax.core.Tracer) or type(array).__name__.endswith("Ref"):
            self._objects.append(array)
            return
        if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
            with jax.core.eval_context():
                array = jax.random.key_data(array)
        array = np.ascontiguousarray(array)
        if self._bits and array.dtype == np.float64:
            fraction, exponent = np.frexp(array)
            array = np.ldexp(np.round(fraction * 2**self._bits), exponent - self._bits)
        self._words.append(hashlib.sha256(array.tobytes()).hexdigest())


@functools.lru_cache(maxsize=1024)
def _type_name(aval: Any) -> str:
    return aval.str_short()


def _interchangeable(first: Any, second: Any, depth: int = 8, in_jax: bool = False) -> bool:
    """Returns whether two callables behave alike. Each trace may create its callbacks anew."""

    def all_of(parts: Any, in_jax: bool = False) -> bool:
        ours, theirs = parts(first), parts(second)
        return len(ours) == len(theirs) and all(
            _interchangeable(a, b, depth - 1, in_jax) for a, b in zip(ours, theirs, strict=True)
        )

    if first is second:
        return True
    if type(first) is not type(second) or depth == 0:
        return False
    module = first.__module__ if isinstance(first, types.FunctionType) else type(first).__module__
    of_jax = str(module).startswith(("jax.", "jaxlib."))
    if isinstance(first, types.FunctionType):
        return (
            first.__code__ is second.__code__
            and first.__globals__ is second.__globals__
            and all_of(_captured, of_jax)
        )
    if isinstance(first, functools.partial):
        return all_of(lambda call: (call.func, *call.args, *call.keywords.items()))
    if isinstance(first, tuple) or (in_jax and isinstance(first, list | dict)):
        return all_of(lambda items: tuple(items.items() if isinstance(items, dict) else items))
    if of_jax and dataclasses.is_dataclass(first):
        return all_of(lambda item: [getattr(item, f.name) for f in dataclasses.fields(item)])
    by_value = _PLAIN | types.MethodType | types.BuiltinMethodType | jax.tree_util.PyTreeDef
    return isinstance(first, by_value) and bool(first == second)


def _captured(function: types.FunctionType) -> list[Any]:
    """Returns a function's defaults and closure.

    A variable that the function assigns to is compared by its cell, and not by its value.
    """
    assigned = {i.argval for i in dis.get_instructions(function) if i.opname == "STORE_DEREF"}
    found = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).items()]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            found.append(cell if name in assigned else cell.cell_contents)
        except ValueError:  # not bound yet
            found.append(cell)
    return found
