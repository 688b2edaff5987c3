"""What a GPU is asked to do in one pass of a program's main loop, read from XLA's optimized text.

A pass is unrolled into a list of events, and every count is a sum over that list. The rules:

- A kernel moves its result and each operand once. Caches are ignored.
- A fused kernel that only picks from an operand reads what it picks, and one that updates an
  operand in place writes only the update.
- The host waits for the device at each branch, and in each pass of a loop of unknown length.
- A branch goes the way that moves the most bytes. A loop of unknown length has one pass.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

_BOOKKEEPING = {"after-all", "bitcast", "constant", "get-tuple-element", "opt-barrier"}
_BOOKKEEPING |= {"parameter", "tuple", "async-done", "copy-done"}
_PICKS = {"dynamic-slice", "gather", "slice"}
_UPDATE_OPERAND = {"dynamic-update-slice": 1, "scatter": 2}

_COMPUTATION = re.compile(
    r"^(?P<entry>ENTRY )?%(?P<name>\S+) [^\n]*\{\n(?P<lines>.*?)^\}", re.M | re.S
)
_INSTRUCTION = re.compile(
    r"%(?P<name>\S+) = (?P<shape>.+?) (?P<opcode>[a-z][a-z0-9-]*)"
    r"\((?P<operands>[^)]*)\)(?P<rest>.*)"
)
_ARRAY = re.compile(r"(?P<type>pred|[a-z]+(?P<bits>\d+)\w*)\[(?P<sizes>[\d,]*)\]")
_REFERENCE = re.compile(r"%([^\s,}]+)")


@dataclass(frozen=True)
class Event:
    kind: Literal["kernel", "branch", "loop"]  # the last two are waits
    name: str
    bytes: int = 0
    times: int = 1


@dataclass(frozen=True)
class Instruction:
    name: str
    opcode: str
    bytes: int  # of its result
    operands: list[str]
    attributes: str

    def callees(self, *keys: str) -> list[str]:
        values = re.findall(rf"\b(?:{'|'.join(keys)})=(\{{.*?\}}|\S+)", self.attributes)
        return _REFERENCE.findall(" ".join(values))


def total_bytes(events: Iterable[Event]) -> int:
    return sum(event.bytes * event.times for event in events)


def tally(events: Iterable[Event]) -> Counter[str]:
    """How often each kind of event occurs."""
    return sum((Counter({event.kind: event.times}) for event in events), Counter())


class Program:
    def __init__(self, text: str) -> None:
        self._computations: dict[str, dict[str, Instruction]] = {}
        for found in _COMPUTATION.finditer(text):
            listed = map(_instruction, _INSTRUCTION.finditer(found["lines"]))
            self._computations[found["name"]] = {each.name: each for each in listed}
            if found["entry"]:
                self._entry = found["name"]

    def main_pass(self) -> list[Event]:
        """One pass of the outermost loop that moves the most bytes in a pass."""
        passes = [self._one_pass(loop) for loop in self._outermost_loops(self._entry)]
        if not passes:
            raise ValueError("The program has no loop. XLA unrolls a loop of one pass.")
        return max(passes, key=total_bytes)

    def _outermost_loops(self, computation: str) -> Iterator[Instruction]:
        for instruction in self._computations[computation].values():
            if instruction.opcode == "while":
                yield instruction
            for callee in _ways(instruction):
                yield from self._outermost_loops(callee)

    def _one_pass(self, loop: Instruction) -> list[Event]:
        test = [] if _trip_count(loop) is not None else [Event("loop", loop.name)]
        return test + self._events(*loop.callees("body"))

    def _events(self, computation: str) -> list[Event]:
        scope, events = self._computations[computation], []
        for instruction in scope.values():
            name = instruction.name
            match instruction.opcode:
                case "while":
                    trips = _trip_count(instruction)
                    for event in self._one_pass(instruction):
                        events += [
                            replace(event, times=event.times * (1 if trips is None else trips))
                        ]
                case "conditional" | "call":
                    events += [Event("branch", name)] * (instruction.opcode == "conditional")
                    events += max(map(self._events, _ways(instruction)), key=total_bytes)
                case "fusion":
                    events += [Event("kernel", name, self._fusion_bytes(instruction))]
                case opcode if opcode not in _BOOKKEEPING:
                    read = sum(scope[operand].bytes for operand in set(instruction.operands))
                    events += [Event("kernel", name, read + instruction.bytes)]
        return events

    def _fusion_bytes(self, fusion: Instruction) -> int:
        """One sweep through the fused instructions, which are listed after their operands."""
        (callee,) = fusion.callees("calls")
        scope, written = self._computations[callee], fusion.bytes
        source: dict[str, str] = {}  # the parameter that a name stands for
        read: Counter[str] = Counter()
        for step in scope.values():
            if step.opcode == "parameter":
                source[step.name] = step.name
            for position, operand in enumerate(step.operands):
                if operand not in source:
                    continue
                if step.opcode == "bitcast":
                    source[step.name] = source[operand]
                elif position == 0 and step.opcode in _UPDATE_OPERAND:
                    update = scope[step.operands[_UPDATE_OPERAND[step.opcode]]]
                    written -= step.bytes - update.bytes
                else:
                    picks = position == 0 and step.opcode in _PICKS
                    read[source[operand]] += (step if picks else scope[operand]).bytes
        return written + sum(min(amount, scope[name].bytes) for name, amount in read.items())


def _instruction(found: re.Match[str]) -> Instruction:
    bits = sum(
        int(array["bits"] or 8) * math.prod(map(int, re.findall(r"\d+", array["sizes"])))
        for array in _ARRAY.finditer(found["shape"])
    )
    operands = _REFERENCE.findall(found["operands"])
    return Instruction(found["name"], found["opcode"], bits // 8, operands, found["rest"])


def _ways(instruction: Instruction) -> list[str]:
    """The computations of which a call or a branch runs one."""
    if instruction.opcode == "call":
        return instruction.callees("to_apply")
    return instruction.callees("branch_computations", "true_computation", "false_computation")


def _trip_count(loop: Instruction) -> int | None:
    found = re.search(r'"known_trip_count":\s*\{\s*"n":\s*"(\d+)"', loop.attributes)
    return int(found[1]) if found else None
