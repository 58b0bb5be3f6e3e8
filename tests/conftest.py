import compileall
import signal
from concurrent import futures
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import mfertool
from mfertool.batch import workers
from tests.helpers import mfer, save

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A background job ignores these, and so would every command that a test starts and then stops.
for name in {"SIGINT", "SIGHUP", "SIGQUIT"} & set(dir(signal)):
    if signal.getsignal(getattr(signal, name)) is signal.SIG_IGN:
        signal.signal(getattr(signal, name), lambda number, frame: None)


def pytest_configure():
    """As an installation does. Where Python writes no bytecode, each command would compile anew."""
    compileall.compile_dir(Path(mfertool.__file__).parent, quiet=2)


@pytest.fixture
def read_mfer(tmp_path):
    """Open an MFER file made of a preamble, a resolution of 1 uV, and the given parts."""

    def read(*parts, **options):
        return mfertool.open(save(tmp_path, "made.mwf", mfer(*parts)), **options)

    return read


class Inline(workers.Workers):
    capacity = 2

    def submit(self, function, job):
        (future := futures.Future()).set_result(function(job))
        return future

    def close(self):
        pass


@pytest.fixture
def no_processes(monkeypatch):
    """Starting workers takes longer than most folder runs of the tests."""
    for name in ("processes", "ThreadWorkers"):
        monkeypatch.setattr(workers, name, lambda count: Inline())
