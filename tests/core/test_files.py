import pytest
from unprivileged import read_only_folder

from bioecon import InputError
from bioecon.core.files import check_outputs, replacing, write_text


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "out.csv"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(target) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "old")]


def test_outputs_may_not_replace_inputs_even_through_a_link(tmp_path):
    source, link = tmp_path / "in.toml", tmp_path / "link"
    source.touch()
    link.symlink_to(source)
    for outputs, message in (
        ([link], "overwrite an input"),
        ([tmp_path / "a"] * 2, "two outputs"),
        ([tmp_path / "no/a"], "folder"),
    ):
        with pytest.raises(InputError, match=message):
            check_outputs(outputs, [source])


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755])
def test_a_replaced_file_keeps_its_mode_and_is_private_meanwhile(tmp_path, mode):
    target = tmp_path / "out.csv"
    target.write_text("old")
    target.chmod(mode)
    with replacing(target) as draft:
        draft.write_text("new")
        assert not draft.stat().st_mode & 0o077
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", mode)


def test_a_read_only_file_is_not_replaced(tmp_path):
    target = tmp_path / "out.csv"
    target.write_text("old")
    target.chmod(0o444)
    with pytest.raises(InputError, match="read-only"):
        write_text(target, "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_places_that_cannot_be_written_are_refused_beforehand(tmp_path):
    (tmp_path / "loop").symlink_to(tmp_path / "loop")
    (tmp_path / "astray").symlink_to(tmp_path / "gone/out.csv")
    for name in ("loop", "astray", "x" * 300):
        with pytest.raises(InputError, match="cannot write"):
            check_outputs([tmp_path / name])
    with read_only_folder() as folder, pytest.raises(InputError, match="cannot write in the folder"):
        check_outputs([folder / "out.csv"])
