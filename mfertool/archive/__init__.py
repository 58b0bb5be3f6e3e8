"""A DEST: its rows, what to do for each source, and what it can give back.

A folder run (`run`) has each source looked at (`look`), decided on (`decide`) and acted on (`act`).
`plan` lists what DEST can give back; `restore` runs that into a folder, and `verify` into a hash.
"""

from mfertool.disk.guard import Guard, Keeper


def _keeper() -> Keeper:
    from mfertool.archive.keeper import ArchiveKeeper

    return ArchiveKeeper()


def guard_for(*, force: bool, dry_run: bool = False, supersedes: bool = False) -> Guard:
    """The guard of one command. Until a file in its way may be protected, it loads nothing."""
    return Guard(keeper=_keeper, force=force, dry_run=dry_run, supersedes=supersedes)
