"""The counting rules, on a program small enough to count by eye."""

import runpy

import pytest
from support import ROOT

hlo = runpy.run_path(str(ROOT / "benchmarks" / "hlo.py"))

TEXT = """HloModule example

%pick (all: f32[100], at: s32[]) -> f32[10] {
  %all = f32[100]{0} parameter(0)
  %at = s32[] parameter(1)
  %view = f32[100]{0} bitcast(%all)
  ROOT %some = f32[10]{0} dynamic-slice(%view, %at), dynamic_slice_sizes={10}
}

%put (all: f32[100], new: f32[10], at: s32[]) -> f32[100] {
  %all = f32[100]{0} parameter(0)
  %new = f32[10]{0} parameter(1)
  %at = s32[] parameter(2)
  ROOT %changed = f32[100]{0} dynamic-update-slice(%all, %new, %at)
}

%light (x: f32[10]) -> f32[10] {
  ROOT %x = f32[10]{0} parameter(0)
}

%heavy (x: f32[10]) -> f32[10] {
  %x = f32[10]{0} parameter(0)
  ROOT %square = f32[10]{0} multiply(%x, %x), metadata={op_name="jit(f)/mul(a)"}
}

%flags (x: pred[2,3]) -> pred[2,3] {
  %x = pred[2,3]{1,0} parameter(0)
  ROOT %flip = pred[2,3]{1,0} not(%x)
}

%body (carry: (s32[], f32[100])) -> (s32[], f32[100]) {
  %carry = (s32[], /*index=1*/f32[100]{0}) parameter(0)
  %i = s32[] get-tuple-element(%carry), index=0
  %pool = f32[100]{0} get-tuple-element(%carry), index=1
  %mask = pred[2,3]{1,0} constant({...})
  %read = f32[10]{0} fusion(%pool, %i), kind=kLoop, calls=%pick
  %either = f32[10]{0} conditional(%i, %read, %read), branch_computations={%light, %heavy}
  %fixed = pred[2,3]{1,0} while(%mask), body=%flags, backend_config={"known_trip_count":{"n":"5"}}
  %open = pred[2,3]{1,0} while(%mask), condition=%light, body=%flags
  %write = f32[100]{0} fusion(%pool, %either, %i), kind=kLoop, calls=%put
  ROOT %next = (s32[], f32[100]{0}) tuple(%i, %write)
}

ENTRY %main (start: (s32[], f32[100]), mask: pred[2,3]) -> (s32[], f32[100]) {
  %start = (s32[], f32[100]{0}) parameter(0)
  %mask = pred[2,3]{1,0} parameter(1)
  %setup = pred[2,3]{1,0} while(%mask), body=%flags, backend_config={"known_trip_count":{"n":"99"}}
  ROOT %loop = (s32[], f32[100]{0}) while(%start), condition=%light, body=%body
}
"""


def test_one_pass_of_the_heaviest_loop():
    events = hlo["Program"](TEXT).main_pass()
    assert [(event.kind, event.name, event.bytes, event.times) for event in events] == [
        ("loop", "loop", 0, 1),
        ("kernel", "read", 40 + 4 + 40, 1),
        ("branch", "either", 0, 1),
        ("kernel", "square", 40 + 40, 1),
        ("kernel", "flip", 6 + 6, 5),
        ("loop", "open", 0, 1),
        ("kernel", "flip", 6 + 6, 1),
        ("kernel", "write", 40 + 4 + 40, 1),
    ]
    assert hlo["tally"](events) == {"kernel": 9, "branch": 1, "loop": 2}
    assert hlo["total_bytes"](events) == 320


def test_a_program_without_a_loop_is_refused():
    with pytest.raises(ValueError, match="no loop"):
        hlo["Program"](TEXT.replace(" while(", " copy(")).main_pass()
