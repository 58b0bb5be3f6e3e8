"""One conversion to a file that the user names, and what it does to the files already there."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

from mfertool.base.deferred import Deferred
from mfertool.base.errors import UsageError, naming
from mfertool.base.progress import Progress, no_progress
from mfertool.base.text import listed
from mfertool.codec.reading import ReadOptions
from mfertool.conversion.options import Options, Result
from mfertool.conversion.stages import NAMES_ARE_KEPT, Conversion
from mfertool.disk.permissions import Privacy
from mfertool.disk.staging import Staging, check_free
from mfertool.formats.interface import Target
from mfertool.formats.sources import companion_names, identify, named_like_a_recording, open_source
from mfertool.formats.table import FURTHER_FILES, resolve_destination
from mfertool.model.recording import Recording

if TYPE_CHECKING:
    from mfertool.conversion import identities, superseding
else:
    identities = Deferred("conversion.identities")
    superseding = Deferred("conversion.superseding")


def write_recording(
    recording: Recording, dest: Path, options: Options, progress: Progress = no_progress
) -> Result:
    conversion = Conversion(recording, dest, options, progress)
    path, result = conversion.path, conversion.result
    inputs = [*conversion.inputs, *map(Path, filter(None, [options.pseudonyms, options.map]))]
    check_free(path, inputs, force=options.force)
    _check_same_kind(path, conversion.target)
    if options.map and os.path.abspath(options.map) == os.path.abspath(path):
        raise UsageError("is the output too. Give --map a file of its own.", path=options.map)
    who = identities.IdentityMap(Path(options.map), force=options.force) if options.map else None
    with Staging(
        path.parent, discard=options.dry_run, privacy=Privacy.of(conversion.inputs)
    ) as staging:
        conversion.stage(staging)
        staging.check(inputs, force=options.force)
        for name in staging.names:
            if name.endswith(path.suffix):
                _check_same_kind(path.with_name(name), conversion.target)
        earlier = not options.dry_run and os.path.isfile(path.with_name(conversion.restore_name))
        displaced = superseding.keep_earlier(conversion, staging) if earlier else []
        _name_leftovers(conversion, {*staging.names, *(each.name for each in displaced)}, options)
        if not options.dry_run:
            staging.commit(path.name)
            for leftover in displaced:
                leftover.unlink()
    if options.anonymize and recording.files and recording.files[0].stem in path.stem:
        result.warn(NAMES_ARE_KEPT)
    if not path.suffix:
        result.notes.append(
            f"{path.name} has no extension; other programs expect {conversion.target.output.suffix}"
        )
    if who and conversion.identity and not options.dry_run:
        who.add(result.source, conversion.identity, str(path))
        who.save()
    return result


def _check_same_kind(path: Path, target: Target) -> None:
    """With DEST forgotten, as in `convert *.mwf --to edf --force`, it is someone's original."""
    if not os.path.isfile(path):
        return
    family = identify(path).family
    foreign = (
        named_like_a_recording(path.name) and path.suffix.lower() not in target.format.expected
    )
    if family not in (None, target.output.family) or (
        family is None and foreign and path.stat().st_size
    ):
        raise UsageError(
            f"holds a recording{f' in {family.upper()}' if family else ''}, which "
            f"{target.output.family.upper()} never replaces, even with --force. If it is a "
            "source too, add a folder as DEST.",
            "output is a recording",
            path,
        )


def _name_leftovers(conversion: Conversion, accounted: set[str], options: Options) -> None:
    """Files of an earlier result would pass for this one's. They may be someone's work."""
    path, result = conversion.path, conversion.result
    companions = companion_names(conversion.target.format, path, ReadOptions()) - accounted
    for name in sorted(companions):
        result.warn(f"{name} is not from this conversion, but would be read as its annotations")
    if not (options.hides_patient or os.path.lexists(path)) or not path.parent.is_dir():
        return
    sources = {each.name for each in conversion.inputs if each.parent == path.parent}
    further = re.compile(rf"{re.escape(path.stem)}(_({FURTHER_FILES}))+\.\w+")
    others = set(filter(further.fullmatch, os.listdir(path.parent))) - sources
    if options.hides_patient and os.path.lexists(path.with_name(conversion.restore_name)):
        others.add(conversion.restore_name)
    if names := listed(sorted(others - accounted)):
        danger = ", and may identify the patient" * options.hides_patient
        result.warn(f"{names}: left from an earlier conversion{danger}")


def convert_file(
    source: Path, dest: Path, options: Options, progress: Progress = no_progress
) -> Result:
    resolve_destination(dest, options.to)  # a bad call is reported before the source is read
    recording = open_source(identify(source), options.reading)
    with naming(recording.files[0]):
        return write_recording(recording, dest, options, progress)
