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


@pytest.mark.skipif(os.name != "posix", reason="it has no such permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_replaced_file_keeps_its_permissions_even_while_it_is_written(tmp_path, mode):
    path = tmp_path / "private"
    path.touch()
    path.chmod(mode)
    with files.replacing(path) as stream:
        assert not os.fstat(stream.fileno()).st_mode & 0o077
    assert path.stat().st_mode & 0o777 == mode
