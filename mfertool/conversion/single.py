"""One conversion to a file that the user names, and what it does to the files already there."""

import os
import re
from dataclasses import replace
from pathlib import Path

from mfertool.base.errors import UsageError, naming
from mfertool.base.messages import Message
from mfertool.base.progress import Progress, no_progress
from mfertool.base.text import listed
from mfertool.codec.reading import ReadOptions
from mfertool.conversion import messages
from mfertool.conversion.known import known_alone, withdrawn
from mfertool.conversion.options import Options, Result
from mfertool.conversion.stages import Conversion
from mfertool.disk.guard import Guard
from mfertool.disk.names import folded
from mfertool.disk.paths import real
from mfertool.disk.staging import Staging
from mfertool.formats.interface import Target
from mfertool.formats.sources import companion_names, identify, named_like_a_recording, open_source
from mfertool.formats.table import FURTHER_FILES, resolve_destination
from mfertool.model.recording import Recording


def write_recording(
    recording: Recording,
    dest: Path,
    options: Options,
    guard: Guard,
    progress: Progress = no_progress,
) -> Result:
    conversion = Conversion(known_alone(recording, options), dest, options, progress)
    path, result, who = conversion.path, conversion.result, None
    guard = guard.reading(*conversion.inputs)
    if options.map:
        from mfertool.conversion.identities import IdentityMap

        if folded(real(options.map)) == folded(real(path)):
            raise UsageError("is the output too. Give --map a file of its own.", path=options.map)
        who = IdentityMap.of(options, guard)
    guard = guard.reading(*map(Path, filter(None, [options.pseudonyms, options.map])))
    _check_place(path, conversion.target, guard)
    was_there = os.path.lexists(path)
    with Staging(path.parent, guard.system, like=conversion.inputs) as staging:
        conversion.stage(staging)
        names = set(staging.names)
        for name in staging.names[::-1]:
            if name.endswith(path.suffix) and name != path.name:
                _check_place(path.with_name(name), conversion.target, guard)
        result.say(*guard.publish(staging, path.name))
    result.say(*_leftovers(conversion, names, options, was_there=was_there))
    if options.hides_patient and recording.files and recording.files[0].stem in path.stem:
        result.say(messages.NAMES_KEPT())
    if not path.suffix:
        result.say(messages.NO_EXTENSION(name=path.name, suffix=conversion.target.output.suffix))
    if who and conversion.identity:
        who.add(result.source, conversion.identity, str(path))
        who.save()
    return result


def _check_place(path: Path, target: Target, guard: Guard) -> None:
    """What --force would not lift is said first."""
    replace(guard, force=True).check(path)
    _check_same_kind(path, target)
    guard.check(path)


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


def _leftovers(
    conversion: Conversion, own: set[str], options: Options, *, was_there: bool
) -> list[Message]:
    """Files of an earlier result would pass for this one's. They may be someone's work."""
    path = conversion.path
    companions = companion_names(conversion.target.format, path, ReadOptions()) - own
    said = [messages.READ_ALONG(name=name) for name in sorted(companions)]
    if not (options.hides_patient or was_there) or not path.parent.is_dir():
        return said
    sources = {each.name for each in conversion.inputs if each.parent == path.parent}
    further = re.compile(rf"{re.escape(path.stem)}(_({FURTHER_FILES}))+\.\w+")
    others = set(filter(further.fullmatch, os.listdir(path.parent))) - sources
    if options.hides_patient and os.path.lexists(path.with_name(conversion.restore_name)):
        others.add(conversion.restore_name)
    kind = messages.LEFT_OVER_IDENTIFYING if options.hides_patient else messages.LEFT_OVER
    return [*said, kind(names=listed(sorted(others - own)))] if others - own else said


def convert_file(
    source: Path, dest: Path, options: Options, guard: Guard, progress: Progress = no_progress
) -> Result:
    resolve_destination(dest, options.to)  # a bad call is reported before the source is read
    found = identify(source)
    if left_out := withdrawn(found.path, options):
        return left_out
    recording = open_source(found, options.reading)
    with naming(recording.files[0]):
        return write_recording(recording, dest, options, guard, progress)
