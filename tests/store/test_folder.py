import os

import pytest

from alertd.errors import AlertdError
from alertd.store.access import store_url
from alertd.store.folder import DataFolder, write_private


@pytest.mark.parametrize(
    ("identity", "cause"), [('{"format": 2, "id": "a"}', r"format 2.*upgrade"), ('{"form', "damaged")]
)
def test_a_later_or_damaged_folder_is_refused_and_left_alone(folder, identity, cause):
    (folder.path / "folder.json").write_text(identity)
    with pytest.raises(AlertdError, match=cause):
        folder.prepare()
    assert (folder.path / "folder.json").read_text() == identity


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(AlertdError, match="it is a file"):
        DataFolder(tmp_path / "file").prepare()


def test_a_folder_is_in_use_while_a_node_holds_its_lock(folder):
    assert not folder.in_use
    held = folder.try_lock("node")
    assert folder.in_use
    assert folder.try_lock("node") is None
    os.close(held)
    assert not folder.in_use


def test_a_running_node_decides_where_the_store_is(folder, monkeypatch):
    monkeypatch.delenv("ALERTD_REDIS", raising=False)
    assert store_url(folder) is None
    folder.record_run(redis="last")
    assert store_url(folder) == "last"
    folder.config.write_text("[store]\nredis = 'setting'\n")
    assert store_url(folder) == "setting"
    monkeypatch.setenv("ALERTD_REDIS", "variable")
    assert store_url(folder) == "variable"
    held = folder.try_lock("node")
    assert (store_url(folder), store_url(folder, "option")) == ("last", "option")
    os.close(held)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError("no space")

    write_private(tmp_path / "file", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="no space"):
        write_private(tmp_path / "file", b"new")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("file", b"old")]
