"""Read-only folders that hold even when the tests run as root."""

import contextlib
import os
import tempfile
from pathlib import Path

import pytest

_NOBODY = 65534


@contextlib.contextmanager
def read_only_folder():
    """Inside the block, root acts as an ordinary user, so import what is needed before it."""
    if not hasattr(os, "seteuid"):
        pytest.skip("folders have no mode bits here")
    with tempfile.TemporaryDirectory() as name:
        folder, user = Path(name), os.geteuid()
        (folder / "bioecon").mkdir(mode=0o555)
        folder.chmod(0o555)
        os.seteuid(user or _NOBODY)
        try:
            yield folder
        finally:
            os.seteuid(user)
