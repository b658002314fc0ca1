"""Settings and fixtures for every test."""

import os
from pathlib import Path

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's records and workspaces, which is not part of the project."""
    folder = ROOT.parent / "shared"
    if not (folder / "records").is_dir():
        pytest.skip("../shared, with the real records and TsgFEM workspaces, is absent")
    return folder


@pytest.fixture(scope="session")
def ops():
    """OpenSeesPy, the peer that results are checked against."""
    try:
        import openseespy.opensees as opensees
    except (ImportError, RuntimeError):
        if os.environ.get("CI"):
            raise
        pytest.skip("OpenSeesPy does not load; on Debian it needs libopenblas0-pthread")
    return opensees


@pytest.fixture
def brief_settling(monkeypatch):
    """An eighth of the budget for following a loop that never settles."""
    from tsgctrl.verification import settling

    monkeypatch.setattr(settling, "_MAX_COST", settling._MAX_COST / 8)
