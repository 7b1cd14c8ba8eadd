import json

import pytest

from dvoi_gym import UserError
from dvoi_studies.report.folder import OutputFolder


def write(path, **files):
    contents = {name: text.encode() for name, text in files.items()}
    return OutputFolder(path, "compare", contents).write(contents)


def visible(path):
    return {file.name: file.read_text() for file in path.iterdir() if file.name[0] != "."}


def test_a_rerun_replaces_its_own_files_and_no_others(tmp_path):
    (tmp_path / "notes").write_text("mine")
    write(tmp_path, table="1", curve="1", edited="1")
    (tmp_path / "edited").write_text("mine now")
    assert write(tmp_path, table="2") == ["curve"]
    assert visible(tmp_path) == {"notes": "mine", "edited": "mine now", "table": "2"}


@pytest.mark.parametrize("ours_once", [False, True])
def test_a_users_file_of_the_same_name_is_refused(tmp_path, ours_once):
    if ours_once:
        write(tmp_path, table="1")
    (tmp_path / "table").write_text("mine")
    with pytest.raises(UserError, match="holds table, which `dvoi compare` did not write"):
        OutputFolder(tmp_path, "compare", ["table"])
    assert visible(tmp_path) == {"table": "mine"}


def test_a_file_that_appears_during_the_run_is_kept(tmp_path):
    folder = OutputFolder(tmp_path, "compare", ["table"])
    (tmp_path / "table").write_text("mine")
    with pytest.raises(UserError, match="holds table"):
        folder.write({"table": b"1"})
    assert visible(tmp_path) == {"table": "mine"}


def test_checking_leaves_nothing_behind(tmp_path):
    OutputFolder(tmp_path / "a" / "b", "compare", ["table"])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("path", "message"), [("file", "is not a folder"), ("file/below", "cannot be written")]
)
def test_a_bad_path_is_refused(tmp_path, path, message):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(UserError, match=message):
        OutputFolder(tmp_path / path, "compare", [])


@pytest.mark.parametrize(
    ("listing", "message"),
    [("{", "holds table"), ("[]", "holds table"), (json.dumps({"format": 2}), "newer dvoi-gym")],
)
def test_a_damaged_or_newer_list_destroys_nothing(tmp_path, listing, message):
    write(tmp_path, table="1")
    (tmp_path / ".dvoi-compare.json").write_text(listing)
    with pytest.raises(UserError, match=message):
        write(tmp_path, table="2")
    assert visible(tmp_path) == {"table": "1"}
