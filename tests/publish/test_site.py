from pathlib import Path

import pytest

from qlib.publish import PublishError, site


def folder(path, **files):
    for name, text in files.items():
        target = path / name.replace("__", "/")
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(text)
    return path


def listing(path):
    entries = (p for p in path.rglob("*") if p.name != site.MANIFEST)
    return {p.relative_to(path).as_posix(): p.is_file() and p.read_text() for p in entries}


@pytest.fixture
def out(tmp_path):
    site.install(folder(tmp_path / "first", index="1", old__page="1"), tmp_path / "out")
    return tmp_path / "out"


def test_a_rebuild_drops_stale_pages_and_keeps_the_users_files(out, tmp_path):
    folder(out, CNAME="mine")
    site.install(folder(tmp_path / "second", index="2"), out)
    assert listing(out) == {"index": "2", "CNAME": "mine"}


@pytest.mark.parametrize("mine", ["index", "new", "new__inside", "deep"])
def test_a_file_of_the_users_is_never_replaced(out, tmp_path, mine):
    before = listing(folder(out, **{mine: "mine"}))
    with pytest.raises(PublishError, match="Move it away"):
        site.install(folder(tmp_path / "second", index="2", new="2", deep__page="2"), out)
    assert listing(out) == before


def test_a_folder_or_file_that_is_not_a_site_is_refused(tmp_path):
    folder(tmp_path, thesis="mine")
    for place in (tmp_path, tmp_path / "thesis"):
        with pytest.raises(PublishError, match="not a site that qlib built"):
            site.check_destination(place)


def test_a_failure_half_way_puts_the_last_site_back(out, tmp_path, monkeypatch):
    before, rename = listing(out), Path.rename

    def failing(source, target):
        if source.name == "z":
            raise OSError("no room")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(OSError, match="no room"):
        site.install(folder(tmp_path / "second", index="2", z="2"), out)
    assert listing(out) == before
    assert site.check_destination(out) == []
