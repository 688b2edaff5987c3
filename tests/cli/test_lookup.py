import argparse

import pytest

from cblso_jax.cli import lookup
from problems.cec import data


def test_one_data_folder_cannot_serve_two_suites():
    folder = data.find_folder(2017, None)
    options = argparse.Namespace(cec_data=folder, rotated=False, shifted=False)
    assert len(lookup.find_problems(["cec2017/F01", "sphere"], options, 10)) == 2
    with pytest.raises(ValueError, match=r"one suite.*\$CEC2017_DATA and \$CEC2022_DATA"):
        lookup.find_problems(["cec2017/F01", "cec2022/F01"], options, 10)
