import pytest

from mfertool.batch import workers


@pytest.fixture(autouse=True)
def in_tmp_path(monkeypatch, tmp_path):
    """Paths are relative, as users type them. Starting workers takes longer than these runs."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(workers, "processes", lambda count: workers.ThreadWorkers(1))
    (tmp_path / "key").write_bytes(b"0123456789abcdef")
