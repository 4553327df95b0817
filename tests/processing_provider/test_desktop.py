"""The plugin in the real desktop, on a virtual screen."""

import os
import shutil
from pathlib import Path

import pytest

from blindpix.scripts.desktop import launch


def test_a_session_from_loading_to_unloading(tmp_path):
    if not (shutil.which("xvfb-run") and shutil.which("qgis")):
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("the desktop test needs xvfb-run and qgis")
    launch(Path(__file__).parents[1] / "support/desktop_session.py", tmp_path)
    assert "Traceback" not in (tmp_path / "log").read_text(errors="replace")
