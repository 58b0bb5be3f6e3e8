from itertools import islice

from mfertool.batch import workers as module
from mfertool.batch.workers import MAX_BATCH, LocalWorkers, ThreadWorkers, run_jobs


def test_a_job_that_kills_its_worker_stops_no_other():
    jobs = ["1", "2", "__import__('os')._exit(1)", *map(str, range(3, 20))]
    with LocalWorkers(2) as workers:
        assert dict(run_jobs(workers, eval, jobs)) == {
            job: int(job) if job.isdigit() else None for job in jobs
        }


def test_only_a_bounded_number_of_jobs_is_in_flight():
    jobs = iter(range(10**9))
    with LocalWorkers(1) as workers:
        assert len(list(islice(run_jobs(workers, abs, jobs), 100))) == 100
        assert next(jobs) <= 100 + workers.capacity * MAX_BATCH


def test_quick_jobs_go_in_batches_and_large_ones_alone(monkeypatch):
    sizes, run_batch = [], module._run_batch
    monkeypatch.setattr(
        module, "_run_batch", lambda f, jobs: sizes.append(len(jobs)) or run_batch(f, jobs)
    )
    for weight, largest in ((0, MAX_BATCH), (1 << 30, 1)):
        sizes.clear()
        with ThreadWorkers(1) as workers:
            assert len(dict(run_jobs(workers, abs, range(2000), lambda job, w=weight: w))) == 2000
        assert max(sizes) == largest
