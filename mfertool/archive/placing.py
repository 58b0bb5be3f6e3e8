"""Put a job's outputs in DEST without destroying anything that may be the only copy.

Whatever is displaced first gets a second name in superseded/, so a kill at any point loses nothing.
"""

import contextlib
import os
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath

from mfertool.archive.manifest import CHECKSUMS, MANIFEST, row_bytes, write_final
from mfertool.archive.names import name_key
from mfertool.archive.plan import Job
from mfertool.archive.rows import Row, covers, hashes, holding, make_row
from mfertool.base.errors import UsageError
from mfertool.conversion.options import Result
from mfertool.conversion.superseding import SUPERSEDED, home_of, keep, restorable
from mfertool.disk import scratch as hidden
from mfertool.disk.permissions import Privacy
from mfertool.disk.staging import Staging, check_free, exists_error
from mfertool.proof import RESTORE_SUFFIX
from mfertool.proof.digests import Digest, digest, is_intact

DAMAGED = "damaged output"


def _damaged(held: Row, folder: Path) -> list[str]:
    return [entry["path"] for entry in held["output_files"] if not is_intact(folder, entry)]


def damage_to(held: Row, dest: Path, *, superseded: bool = False) -> str | None:
    """A message, if any output of the row is not as it was written."""
    if not (names := _damaged(held, dest)):
        return None
    state = "has changed" if os.path.lexists(dest / names[0]) else "is missing"
    way = (
        f"delete {dest} to accept the loss" if superseded else "accept the loss with --accept-loss"
    )
    more = f" (and {len(names) - 1} more)" * bool(names[1:])
    return (
        f"{dest / names[0]}: {state}{more}, and may have been the only copy of "
        f"{held['source'] or 'a file'}. Put it back from a backup, convert that source again, "
        f"or {way}."
    )


def _alone(row: Row) -> Row:
    """The row for a folder that holds just its outputs."""
    files = [entry | {"path": PurePosixPath(entry["path"]).name} for entry in row["output_files"]]
    name, origin = (path and PurePosixPath(path).name for path in (row["name"], row["origin"]))
    return row | {
        "output_files": files,
        "outputs": [e["path"] for e in files],
        "name": name,
        "origin": origin,
    }


def _home(row: Row, dest: Path) -> Path:
    return home_of(dest, row["name"] or row["output_files"][0]["path"], row["output_files"])


def damage_to_home(held: Row, dest: Path) -> bool:
    """Whether the row's outputs are not whole in superseded/, or not there at all."""
    return bool(_damaged(_alone(held), _home(held, dest)))


def _keep(row: Row, dest: Path, staging: Staging) -> Path:
    home = _home(row, dest)
    paths = [path for e in row["output_files"] if os.path.isfile(path := dest / e["path"])]
    if home.exists() and damage_to_home(row, dest) and not _damaged(row, dest):
        import shutil

        shutil.rmtree(home)  # the same files, which have suffered there and are sound here
    if not home.exists():
        keep(
            paths,
            home,
            staging,
            lambda folder: write_final(folder, [row_bytes(_alone(row))], 1, Privacy.of(paths)),
        )
    return home


def _as_found(job: Job, files: list[Digest], sources: Sequence[Digest] = ()) -> Row:
    """A row for files that no row accounts for. With `sources`, they restore those."""
    result = Result(
        "", "converted" if sources else "skipped", notes=["found in DEST, unlisted or changed"]
    )
    folder = PurePosixPath(files[0]["path"]).parent
    origin = str(folder / sources[0]["path"]) if sources else None
    return job.row(result, sources, output_files=files) | {
        "name": job.name or files[0]["path"],
        "origin": origin,
        "options": {},
    }


def _remove(job: Job, files: Iterable[Digest]) -> None:
    for entry in files:
        (job.dest / entry["path"]).unlink(missing_ok=True)


def displace(job: Job, staging: Staging, held: Row) -> str:
    """Move a row's outputs to superseded/. Returns the warning."""
    home = _keep(held, job.dest, staging)
    _remove(job, (entry for entry in held["output_files"] if is_intact(job.dest, entry)))
    return _moved(job, home)


def _moved(job: Job, home: Path) -> str:
    return (
        "the earlier outputs hold another source, or more of this one, and were moved to "
        f"{home.relative_to(job.dest).as_posix()}"
    )


def give_up(job: Job, held: Row) -> None:
    """Take a row's outputs off the books. What is left of them is kept as it is now."""
    paths = [entry["path"] for entry in held["output_files"]]
    left = [digest(job.dest / path, path) for path in paths if os.path.isfile(job.dest / path)]
    if left and not job.options.dry_run:
        with Staging(job.scratch, sweeping=False) as staging:
            _keep(_as_found(job, left), job.dest, staging)
        _remove(job, left)


def _present(job: Job, paths: Iterable[str], inputs: Sequence[Path]) -> dict[str, Digest]:
    found = {}
    for path in paths:
        if name_key(path) in job.taken:
            message = "belongs to another conversion in DEST. Choose another DEST."
            raise UsageError(message, "output exists", job.dest / path)
        if os.path.lexists(target := os.path.join(job.dest, path)):
            check_free(Path(target), inputs, force=True)
            if not os.path.isfile(target):  # a link to nothing
                raise exists_error(Path(target))
            found[path] = digest(Path(target), path)
    return found


def place(
    job: Job, staging: Staging, row: Row, result: Result, inputs: Sequence[Path]
) -> Path | None:
    """Commit the staged outputs of `row`. Returns any spare copy that it made in superseded/."""
    held = holding(job.previous)
    listed = {entry["path"]: entry for entry in held["output_files"]} if held else {}
    wanted = {entry["path"]: entry for entry in row["output_files"]}
    present = _present(job, listed | wanted, inputs)
    strangers = {p: e for p, e in present.items() if e not in (listed.get(p), wanted.get(p))}
    if staging.discard and job.run.resume:  # whether they would have the same bytes is not known
        strangers = {}
    for path in strangers.keys() - listed.keys():
        if not job.options.force:
            raise exists_error(job.dest / path)
        if job.run.overlaps:
            message = "is in the way, and may be an original. Choose a DEST apart from the sources."
            raise UsageError(message, "output exists", job.dest / path)
    spare, going = None, dict(present)
    if held and (listed != wanted or not covers(row, held)):
        whole = all(present.get(path) == entry for path, entry in listed.items())
        same = hashes(held["source_files"]) == hashes(row["source_files"])
        if whole or not same:  # else the source is here to replace what was damaged
            fresh = not _home(held, job.dest).exists()
            home = _home(held, job.dest) if staging.discard else _keep(held, job.dest, staging)
            if fresh:
                strangers = {path: e for path, e in strangers.items() if path not in listed}
            if not covers(row, held):
                result.warn(_moved(job, home))
            elif fresh and not staging.discard:
                spare = home
    if strangers and not staging.discard:
        going |= _keep_strangers(job, staging, strangers, result)
    if not staging.discard:
        if any(present.get(path) != entry for path, entry in wanted.items()):
            staging.commit(PurePosixPath(result.outputs[0]).name, settle=bool(present))
        else:
            staging.roll_back(0)
        _remove(job, (entry for path, entry in going.items() if path not in wanted))
    return spare


def _keep_strangers(
    job: Job, staging: Staging, strangers: dict[str, Digest], result: Result
) -> dict[str, Digest]:
    """Returns the files that went, which are all of a reversible result if they are part of one."""
    name, sources = f"{job.name}{RESTORE_SUFFIX}", list[Digest]()
    if name_key(name) not in job.taken and (restore := restorable(job.dest / name)):
        folder = PurePosixPath(name).parent
        paths = [name, *(str(folder / entry["path"]) for entry in restore.outputs)]
        strangers, sources = strangers | _present(job, paths, ()), restore.sources
    home = _keep(_as_found(job, list(strangers.values()), sources), job.dest, staging)
    where = home.relative_to(job.dest).as_posix()
    result.warn(
        f"files that were in the way, and are not as any run wrote them, were moved to {where}"
    )
    return strangers


def discard_spare(home: Path, scratch: Path) -> None:
    """It is moved out of sight first, so that a kill leaves no half of it."""
    with contextlib.suppress(OSError):
        os.rename(home, scratch / "spare")
        hidden.remove(scratch / "spare")


def tidy_superseded(dest: Path) -> None:
    """Remove the folders that spare copies have left empty."""
    for folder, _, _ in os.walk(dest / SUPERSEDED, topdown=False):
        with contextlib.suppress(OSError):
            os.rmdir(folder)


def keep_books(dest: Path, scratch: Path, privacy: Privacy) -> None:
    """Keep a copy of a damaged manifest and its checksums, as files like any other."""
    import shutil

    with Staging(scratch, privacy=privacy, sweeping=False) as staging:
        for name in (name for name in (MANIFEST, CHECKSUMS) if (dest / name).is_file()):
            with open(dest / name, "rb") as source, staging.create(f"{name}.old") as copy:
                shutil.copyfileobj(source, copy)
        files = [digest(staging.path(name), name) for name in staging.names]
        result = Result("", "skipped", notes=["the books of DEST, as they were found"])
        row = make_row(
            result,
            [],
            source_path="",
            origin=None,
            name=None,
            format="",
            options={},
            output_files=files,
        )
        if not (home := home_of(dest, "manifest", files)).exists():
            paths = [staging.path(name) for name in staging.names]
            keep(
                paths,
                home,
                staging,
                lambda folder: write_final(folder, [row_bytes(row)], 1, privacy),
            )
