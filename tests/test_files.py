import os

import pytest

from cblso_jax import files


@pytest.mark.parametrize(("refusals", "content"), [(3, "new"), (100, "old")])
def test_a_passing_refusal_to_replace_is_retried(tmp_path, monkeypatch, refusals, content):
    path, replace, left = tmp_path / "file", os.replace, iter(range(refusals))
    path.write_text("old")

    def held_open(source, target):
        if next(left, None) is not None:
            raise PermissionError("in use")
        replace(source, target)

    monkeypatch.setattr(os, "replace", held_open)
    monkeypatch.setattr(files.time, "sleep", lambda _: None)
    if content == "old":
        with pytest.raises(PermissionError):
            files.write_text(path, "new")
    else:
        files.write_text(path, "new")
    assert path.read_text() == content and list(tmp_path.iterdir()) == [path]


def test_a_link_into_a_missing_folder_fails_before_the_work(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "gone" / "file")
    with pytest.raises(ValueError, match="gone does not exist"):
        files.check_writable(tmp_path / "link")
