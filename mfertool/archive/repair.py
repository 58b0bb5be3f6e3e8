"""Make a DEST's books anew from what it holds. No output is changed, or gets a new hash."""

from collections.abc import Iterator
from pathlib import Path

from mfertool.archive import guard_for
from mfertool.archive.contents import Contents, unbagged
from mfertool.archive.dest import OpenDest
from mfertool.archive.look import is_restore_name
from mfertool.archive.manifest import row_of
from mfertool.archive.preflight import check_not_nested
from mfertool.archive.retired import Audit, Done, Site, audit, unaudited
from mfertool.archive.verify import Verdict
from mfertool.base.errors import UsageError
from mfertool.base.messages import Message
from mfertool.base.progress import Progress, no_progress
from mfertool.batch import workers
from mfertool.batch.database import Database
from mfertool.batch.discovery import walk_folders
from mfertool.disk.guard import CHECKSUMS, MANIFEST
from mfertool.disk.names import within
from mfertool.disk.privacy import Privacy
from mfertool.formats.sources import locate
from mfertool.proof.digests import digest

_UNACCOUNTED = (
    "is in no manifest, and no checksum or restore file speaks for it. Move it away, or list it as "
    "it is with --accept-loss"
)


def repair(
    path: Path, *, accept_loss: bool, jobs: int | None = None, progress: Progress = no_progress
) -> Iterator[Verdict]:
    """A verdict on the books, and on each file that is not as they say or was not accounted for."""
    path = unbagged(path)
    _check_is_dest(path)
    guard, mended = guard_for(force=False), list[tuple[Contents, list[Message]]]()
    with Database() as db, OpenDest(path, guard, db) as dest:
        if dest.books.manifest.foreign and not dest.is_damaged:
            message = "is not from a folder run, and is never replaced. Move it away."
            raise UsageError(message, "output exists", path / MANIFEST)
        privacy = Privacy() if dest.books.manifest.ours else _privacy_of(path)
        dest.begin(privacy, lambda: mended.append(dest.mend()))
        contents, said = mended[0]
        yield from (_on_books(message) for message in said)
        if not said:
            yield Verdict(str(path / MANIFEST), True)
        yield from map(Verdict.of_error, contents.problems)
        yield from _unaccounted(dest, contents, accept_loss=accept_loss)
        site = Site(
            dest=path,
            scratch=dest.scratch.path,
            guard=guard,
            mark="",
            shared=dest.index.shared(),
            accept_loss=accept_loss,
        )
        db.change("CREATE TABLE audits AS SELECT line, folder FROM rows WHERE length(sums)")
        total, audits = db.one("SELECT count(*) FROM audits"), db.all("SELECT * FROM audits")
        with workers.ThreadWorkers(jobs) as pool:
            runs = workers.run_jobs(pool, audit, (Audit(site, *values) for values in audits))
            for number, (job, done) in enumerate(runs, 1):
                progress("Checking DEST", number / total)
                done = done or unaudited(job)
                if not done.reused:
                    dest.record_in(job.folder, done.row)
                if done.result.error or not done.reused:
                    yield _on_row(job, done)


def _on_books(message: Message) -> Verdict:
    path = str(message.fields["path"])
    return Verdict(path, True, notes=[message.text.removeprefix(f"{path}: ")])


def _on_row(job: Audit, done: Done) -> Verdict:
    row = row_of(job.line)
    path = str(within(job.site.dest, job.folder + row.output_files[0].path))
    originals = [row.result.source] if row.result.source else []
    if done.result.error:
        path, _, problem = done.result.error.partition(": ")
        return Verdict(path, False, [problem], originals=originals)
    return Verdict(path, True, originals=originals, notes=done.result.notes)


def _check_is_dest(path: Path) -> None:
    if not locate(path).is_dir():
        raise UsageError("is no folder. Name the DEST of a folder run.", path=path)
    check_not_nested(path)
    has_books = any((path / name).is_file() for name in (MANIFEST, CHECKSUMS))
    names = (name for listing in walk_folders(path) for name in listing.names)
    if not (has_books or any(map(is_restore_name, names))):
        message = "has no manifest, checksums or restore files. Name the DEST of a folder run."
        raise UsageError(message, "no manifest", path)


def _privacy_of(path: Path) -> Privacy:
    """A manifest names every file, so it is no easier to read than any."""
    privacy = Privacy()
    for folder, names, _ in walk_folders(path):
        privacy = privacy.and_also(Privacy.of((folder / name for name in names), path))
    return privacy


def _unaccounted(dest: OpenDest, contents: Contents, *, accept_loss: bool) -> Iterator[Verdict]:
    folders = set()
    for name in contents.unaccounted():
        path = within(dest.path, name)
        if not (accept_loss and path.is_file()):
            yield Verdict(str(path), False, [_UNACCOUNTED])
            continue
        folders.add(folder := contents.folder_for(name))
        contents.add_copy(digest(path, name), folder)
        yield Verdict(str(path), True, notes=["is now listed as it is, and will be restored so"])
    for folder in folders:
        dest.rewrite(folder)
