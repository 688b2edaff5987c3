import pandas as pd
import pytest

import cblso_jax as cb


@pytest.mark.slow
def test_one_call_reruns_a_part(x64, tmp_path):
    tables = cb.rerun_paper("tables13-14", quick=True, dispatch_generations=2, folder=tmp_path)
    saved = pd.read_csv(tmp_path / "tables13-14" / "energy.csv")
    pd.testing.assert_frame_equal(tables["tables13-14"]["energy"], saved)
    mended = tables["tables13-14"]["energy_drawdown"]
    assert (mended.feasible_runs == 6).all() and (mended.best <= mended.dddp).all()
    assert saved.feasible_runs.sum() < mended.feasible_runs.sum()
    assert "Tables 13-14" in (tmp_path / "report.html").read_text("utf-8")


def test_a_file_in_the_way_of_the_last_part_stops_the_first(x64, tmp_path):
    (tmp_path / "tables6-7").mkdir()
    (tmp_path / "tables6-7" / "success.tex").write_text("my table")
    with (
        pytest.warns(UserWarning, match="Ignoring dispatch_generations"),
        pytest.raises(ValueError, match=r"success\.tex exists"),
    ):
        cb.rerun_paper(["table1", "tables6-7"], quick=True, folder=tmp_path, dispatch_generations=5)
    assert not list(tmp_path.rglob("*.npz"))
