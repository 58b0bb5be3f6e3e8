import pytest

from mfertool.archive import audit, folder, restore
from mfertool.archive.workers import ThreadWorkers


@pytest.fixture
def no_processes(monkeypatch):
    """Starting workers takes longer than the runs of these tests."""
    for module in (audit, folder, restore):
        monkeypatch.setattr(module, "LocalWorkers", lambda jobs: ThreadWorkers(1))
