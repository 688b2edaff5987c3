"""Puts the caller's values into a worker's own objects, so that their aliases hold.

A view, a pointer or a simulator may refer to an object that the worker's import made. So each copy
from the caller is paired with that object, which takes the copy's content and stands in for it.
"""

import collections
import contextlib
import functools
import types
from typing import Any, NamedTuple

import numpy as np

from cblso_jax.engine.host import own_state, user_code, volatile
from cblso_jax.engine.host.contents import attributes
from cblso_jax.engine.host.packing import Packed, are_pickled_alike, relinked
from cblso_jax.engine.host.reach import content_digest

_ABSENT: Any = type("Absent", (), {})()
_ATOMS = {type(None), bool, int, float, complex, str, bytes, types.ModuleType}
_PICKLING = "__reduce_ex__", "__reduce__", "__getstate__", "__setstate__"


class _Edit(NamedTuple):
    target: Any
    part: str  # "items", "attributes" or "entries", or a dot and the name of a variable


class Overlay:
    """One call's changes to a worker's modules. `task` refers to the worker's own objects."""

    def __init__(self, packed: Packed) -> None:
        self._packed = packed
        self._stand_ins: dict[int, Any] = {}  # by the id of a copy
        self._taken: set[int] = set()
        self._edits: list[_Edit] = []
        self._contents: list[Any] = []
        self._arrays: list[tuple[np.ndarray, np.ndarray]] = []
        self._lazy: list[tuple[str, Any, str, Any]] = []
        self.doubts: list[str] = []  # the variables whose values are not the caller's
        for owner, name, _ in packed.unsent:
            self._keep(vars(owner).get(name), vars(owner).get(name))
        for binding in packed.bindings:
            self._bind(*binding)
        self._fill_arrays()
        self.task = packed.task
        if self._stand_ins:
            self.task, self._contents = relinked(
                (self.task, self._contents), self._stand_ins, packed.modules
            )
        self.swap()
        self.doubts += [
            f"{owner.__name__}.{name}"
            for owner, name, digest in packed.unsent
            if not self._is_lazy(name, own := vars(owner).get(name, _ABSENT))
            and content_digest(own, packed.assigned) != digest
        ]

    def swap(self) -> None:
        """Puts the call's values into the modules, or takes them out again."""
        former = [_content(edit) for edit in self._edits]
        for edit, content in zip(self._edits, self._contents, strict=True):
            _fill(edit, content)
        self._contents = former

    def settle_blanks(self) -> bool:
        """Compares the blanks that the objective has now filled in with the caller's values.

        Those may be the user's settings. Real numbers belong to no process, so they are taken.
        Returns whether any was, in which case the evaluation must be repeated.
        """
        is_changed, assigned = False, self._packed.assigned
        while self._lazy:
            label, holder, name, sent = self._lazy.pop()
            own = holder.get(name) if isinstance(holder, dict) else getattr(holder, name, None)
            if content_digest(own, assigned) == content_digest(sent, assigned):
                continue
            if not isinstance(sent, float | np.ndarray):
                self.doubts.append(label)
                continue
            is_changed = True
            if isinstance(own, np.ndarray) and _fits(own, sent) and own.flags.writeable:
                own[...] = sent
            elif isinstance(holder, dict):
                holder[name] = sent
            else:
                setattr(holder, name, sent)
        return is_changed

    def _bind(self, owner: Any, name: str, sent: Any) -> None:
        own, label = vars(owner).get(name, _ABSENT), f"{owner.__name__}.{name}"
        changer = own_state.whose(owner, name, sent)
        if changer != "caller":
            self.doubts += [label] * (changer == "both")
            if isinstance(sent, list | dict | set | np.ndarray) or _is_its_attributes(type(sent)):
                self._keep(own, sent)  # anything else may be shared, as a library's function is
            sent = own
        elif self._stays(owner, name, own, sent, label):
            sent = own
        else:
            self._pair(own, sent)
            if id(sent) not in self._stand_ins and _has_views(owner, own):
                self.doubts.append(label)
        # A variable that stays is listed too, so that the next call finds it as it is now.
        if sent is own and type(own) not in _ATOMS:
            self._stand_ins[id(own)] = own
        self._edit(owner, f".{name}", sent)

    def _is_lazy(self, name: Any, own: Any) -> bool:
        """Whether this is a blank that the objective fills in, in each process."""
        is_blank = own is _ABSENT or own is None or type(own) is bool
        is_empty = type(own) in (str, tuple, list, dict) and not own
        return (is_blank or is_empty) and name in self._packed.assigned

    def _stays(self, holder: Any, name: Any, own: Any, sent: Any, label: str) -> bool:
        pattern = volatile.temporary_pattern(sent)
        if own is sent or not self._is_lazy(name, own) or type(sent) is type(own) in (list, dict):
            return pattern is not None and pattern == volatile.temporary_pattern(own)
        if pattern is None and name in self._packed.read:  # the user may have filled it in
            self._lazy.append((label, holder, name, sent))
        return True

    def _keep(self, own: Any, sent: Any) -> None:
        if type(sent) not in _ATOMS:
            self._stand_ins[id(sent)] = own
            self._taken.add(id(own))

    def _edit(self, target: Any, part: str, content: Any) -> None:
        self._stand_ins[id(_ABSENT)] = _ABSENT
        self._edits.append(_Edit(target, part))
        self._contents.append(content)

    def _pair(self, own: Any, sent: Any) -> None:
        waiting, opened = [(own, sent)], set[int]()
        while waiting:
            own, sent = waiting.pop()
            kind = type(sent)
            if kind in _ATOMS or kind is not type(own) or own is sent or isinstance(sent, type):
                continue
            if id(sent) in self._stand_ins or id(own) in self._taken or id(sent) in opened:
                continue
            opened.add(id(sent))
            if (held := _held(sent)) is not None:  # the copy is used, with the worker's parts
                waiting += zip(_held(own) or (), held, strict=False)
            elif kind is np.ndarray and not sent.dtype.hasobject:
                if _fits(own, sent):
                    self._keep(own, sent)
                    self._arrays.append((own, sent))
            elif kind in (list, set, bytearray, collections.deque):
                if getattr(own, "maxlen", None) == getattr(sent, "maxlen", None):
                    self._keep(own, sent)
                    self._edit(own, "items", list(sent))
                    waiting += zip(own, sent, strict=False) if kind is not set else ()
            elif kind in (dict, collections.OrderedDict, collections.Counter):
                waiting += self._pair_members(own, sent, "items", own, sent)
            elif _is_its_attributes(kind):
                members = attributes(own), attributes(sent)
                waiting += self._pair_members(own, sent, "attributes", *members)
            elif are_pickled_alike(own, sent, self._packed.modules):
                self._keep(own, sent)

    def _pair_members(self, own: Any, sent: Any, part: str, old: Any, new: Any) -> list[Any]:
        self._keep(own, sent)
        content, pairs = dict(new), []
        for name, value in new.items():
            mine = old.get(name, _ABSENT)
            if type(value) is type(mine) in (float, int):
                continue
            if not self._stays(own, name, mine, value, f"{type(own).__name__}.{name}"):
                pairs.append((mine, value))
            elif mine is _ABSENT:
                del content[name]
            else:
                content[name] = mine
        self._edit(own, part, content)
        return pairs

    def _fill_arrays(self) -> None:
        """An array that cannot take its copy's entries, or only at another's cost, is replaced."""
        changed = [(own, sent) for own, sent in self._arrays if not _are_equal(own, sent)]
        writable = [(own, sent, own.copy()) for own, sent in changed if own.flags.writeable]
        for own, sent, _ in writable:
            own[...] = sent
        wrong = [own for own, sent in self._arrays if changed and not _are_equal(own, sent)]
        for own, _, former in writable:
            own[...] = former
        for own, sent in changed:
            if any(own is other or np.may_share_memory(own, other) for other in wrong):
                del self._stand_ins[id(sent)]
            elif own.flags.writeable:
                entries = sent.view()  # `sent` itself gives way to `own`
                self._stand_ins[id(entries)] = entries
                self._edit(own, "entries", entries)


def _fits(own: np.ndarray, sent: Any) -> bool:
    return type(own) is type(sent) and (own.shape, own.dtype) == (sent.shape, sent.dtype)


def _are_equal(own: np.ndarray, sent: np.ndarray) -> bool:
    return own.tobytes() == sent.tobytes()


def _has_views(owner: Any, own: Any) -> bool:
    return isinstance(own, np.ndarray) and any(
        isinstance(other, np.ndarray) and other is not own and np.may_share_memory(own, other)
        for other in vars(owner).values()
    )


def _held(value: Any) -> list[Any] | None:
    """The parts of something that cannot be changed in place."""
    if isinstance(value, tuple):
        return list(value)
    if isinstance(value, types.MethodType):
        return [value.__self__, value.__func__]
    if isinstance(value, functools.partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, types.FunctionType):
        parts = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        with contextlib.suppress(ValueError):  # a variable that is not bound yet
            parts += (cell.cell_contents for cell in value.__closure__ or ())
        return parts
    if hasattr(type(value), "cache_clear"):  # its cache may be stale
        return [value.__wrapped__]
    return None


def _is_its_attributes(kind: type) -> bool:
    if kind is types.SimpleNamespace:
        return True
    is_usual = all(getattr(kind, name, None) is getattr(object, name, None) for name in _PICKLING)
    return is_usual and all(map(user_code.is_plain_base, kind.__mro__))


def _content(edit: _Edit) -> Any:
    target, part = edit
    if part == "items":
        return dict(target) if isinstance(target, dict) else list(target)
    if part == "attributes":
        return attributes(target)
    return target.copy() if part == "entries" else vars(target).get(part[1:], _ABSENT)


def _fill(edit: _Edit, content: Any) -> None:
    target, part = edit
    if part == "items":
        target.clear()
        (target.update if isinstance(target, dict | set) else target.extend)(content)
    elif part == "attributes":
        for name in attributes(target).keys() - content.keys():
            object.__delattr__(target, name)
        for name, value in content.items():
            if isinstance(getattr(type(target), name, None), types.MemberDescriptorType):
                object.__setattr__(target, name, value)
            else:
                vars(target)[name] = value
    elif part == "entries":
        target[...] = content
    elif content is not _ABSENT:
        setattr(target, part[1:], content)
    elif part[1:] in vars(target):
        delattr(target, part[1:])
