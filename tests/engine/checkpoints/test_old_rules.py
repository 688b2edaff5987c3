"""Release 0.2 wrote these files, in the middle of searches that today's `auto` runs another way."""

import shutil

import jax
import pytest
from support import ROOT

import cblso_jax as cb

SAMPLES = ROOT / "tests" / "saved"
OPTIONS = {"method": "auto", "host": True, "generations": 12, "history": 3}


def noisy(x, key):
    return ((x - 1.3) ** 2).sum() + jax.random.normal(key)


def parts(p):
    return "dabc".index(p["part"]) + (p["x"] - 1) ** 2


@pytest.mark.slow
def test_a_noisy_checkpoint_resumes_and_says_that_its_value_is_luck(tmp_path):
    path = shutil.copy(SAMPLES / "checkpoint-2-noisy.npz", tmp_path)
    for _ in range(2):  # the second time, today's release has written it
        with pytest.warns(UserWarning, match="least value seen"):
            result = cb.minimize(noisy, [-5, -5], 5, checkpoint=path, **OPTIONS)
        assert result.nit == 12 and result.fun == result.history[0, -1] and result.fun_error is None


@pytest.mark.slow
def test_choices_keep_the_order_that_they_had(tmp_path):
    space = {"part": cb.Choice(list("abcd")), "x": cb.Real(-3, 3), "n": cb.Integer(0, 3)}
    path = shutil.copy(SAMPLES / "checkpoint-2-choice.npz", tmp_path)
    result = cb.minimize(parts, bounds=space, checkpoint=path, **OPTIONS)
    released = cb.load(SAMPLES / "result-2.npz")
    assert result.x == pytest.approx(released.x, abs=1e-4) and result.fun == parts(result.x)
    assert released.fun_error is None


def test_a_noisy_result_of_format_3_keeps_its_winner_and_its_error():
    result = cb.load(SAMPLES / "result-3.npz")
    assert (result.fun, result.fun_error) == pytest.approx((0.063108, 0.281315), abs=1e-6)
    assert result.best_f.min() < result.fun  # other draws chose the winner
