import pytest

from bioecon import InputError
from bioecon.core.files import check_outputs, replacing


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
