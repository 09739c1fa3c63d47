"""Fixtures that every test folder shares."""

import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real recordings, which are other people's and not part of the project."""
    folder = os.environ.get("RTRAKF_DATA")
    if not folder:
        pytest.skip("RTRAKF_DATA is not set to the folder of real recordings")
    return Path(folder).resolve()
