import pytest

from mfertool.batch import workers


@pytest.fixture
def no_processes(monkeypatch):
    """Starting workers takes longer than the runs of these tests."""
    monkeypatch.setattr(workers, "processes", lambda count: workers.ThreadWorkers(1))
