"""What a worker knows of DEST, and what it does with outputs whose source it has not got."""

import contextlib
import os
import posixpath
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from mfertool import version
from mfertool.archive import messages
from mfertool.archive.act import Change, damage_error
from mfertool.archive.decide import Facts, Offer, Step, decide
from mfertool.archive.index import Packed
from mfertool.archive.look import Earlier, look_at
from mfertool.archive.manifest import row_of
from mfertool.archive.rows import Original, Row
from mfertool.base.errors import DataError, MfertoolError
from mfertool.base.messages import Message
from mfertool.batch.cluster import other_release, unfit_worker
from mfertool.conversion.identities import read_key
from mfertool.conversion.options import Result
from mfertool.disk.guard import Guard, Kept
from mfertool.disk.names import within
from mfertool.disk.staging import Staging
from mfertool.proof.digests import Digest
from mfertool.transforms.pseudonymize import Identity, Key


class Done(NamedTuple):
    """`result` is what the run reports, with outputs from DEST on. `row` is for the manifest.

    `reused` says that an earlier run had done it. A recording that is `put_off` is to be stored.
    """

    result: Result
    row: Packed
    sources: Sequence[Original] = ()
    outputs: Sequence[Digest] = ()
    reused: bool = False
    put_off: bool = False
    spares: Sequence[Kept] = ()
    identity: Identity | None = None


def group_of(row: Row, mark: str) -> str | None:
    """The folder in which the files of one stem, superseded by one run, come back together."""
    return f"{posixpath.splitext(row.origin)[0]}.{mark}" if row.origin and row.is_exact else None


@dataclass(frozen=True, kw_only=True)
class Site:
    """`mark` stands for the run, and is the same for one that resumes it after a kill."""

    dest: Path
    scratch: Path
    guard: Guard
    mark: str
    accept_loss: bool
    shared: Collection[str]  # the folded names of files that several rows list
    key: tuple[str, str] | None = None  # the key file's path, and the mark of the run's key
    release: str = version.__version__

    def check_worker(self) -> Key | None:
        """A worker proves itself before it works. Returns the run's key, if it has one."""
        if self.release != version.__version__:
            raise other_release(version.__version__, self.release)
        if not (self.guard.dry_run or os.path.isdir(self.scratch)):
            raise unfit_worker(f"has another disk at {self.dest}. Mount the same one there")
        if not self.key:
            return None
        with contextlib.suppress(MfertoolError):
            if (key := read_key(self.key[0])).mark == self.key[1]:
                return key
        raise unfit_worker(f"lacks this run's key at {self.key[0]}. Copy the key there")

    def staging(self, folder: Path, like: Sequence[Path] = ()) -> Staging:
        return Staging(folder, self.guard.system, like=like, scratch=self.scratch)

    def settle_without_source(
        self, earlier: Earlier, *, outdated: bool = False
    ) -> tuple[bool, MfertoolError | None, list[Message]]:
        """Whether the outputs are still listed, any error, and what there is to say."""
        steps = decide(Facts(earlier.outputs, Offer.NOTHING, outdated, self.accept_loss))
        if Step.KEEP in steps:
            return True, damage_error(earlier, self.dest) if Step.REPORT in steps else None, []
        try:
            with self.staging(earlier.folder) as staging:
                change = Change(self.guard, self.dest, staging, None, self.shared)
                change.wording = messages.SUPERSEDED_ALONG
                change.do(steps, earlier, group_of(earlier.row, self.mark))
                change.commit()
        except MfertoolError as error:
            return True, error, []
        said = messages.GIVEN_UP() if Step.SET_ASIDE in steps else messages.SUPERSEDED_BEFORE()
        return False, None, change.said or [said]


class Audit(NamedTuple):
    """A row that no source of this run has. `folder` is that of its manifest, within DEST."""

    site: Site
    line: str
    folder: str = ""
    outdated: bool = False


def audit(job: Audit) -> Done:
    job.site.check_worker()
    row = row_of(job.line)
    folder = within(job.site.dest, job.folder.rstrip("/")) if job.folder else job.site.dest
    earlier = look_at(row.owner or row, folder)
    kept, error, said = job.site.settle_without_source(earlier, outdated=job.outdated)
    if error:
        return Done(
            Result.of_error(row.result.source, error), Packed.of(row, job.line), reused=True
        )
    if kept:
        result = replace(row.result, status="skipped", error=None)
        return Done(result, Packed.of(row, job.line), reused=True)
    row = row.emptied("lost" if said[0].code == messages.GIVEN_UP.code else "superseded", said[0])
    return Done(row.result, Packed.of(row))


def unaudited(job: Audit) -> Done:
    row = row_of(job.line)
    error = DataError("its outputs were not checked, since the worker died.", "worker died")
    return Done(Result.of_error(row.result.source, error), Packed.of(row, job.line), reused=True)
