"""Convert to a stream, such as standard output."""

from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from mfertool.base.errors import UsageError, naming
from mfertool.base.progress import Progress
from mfertool.conversion.identities import IdentityMap
from mfertool.conversion.known import known_alone, withdrawn
from mfertool.conversion.options import Options, Result
from mfertool.conversion.stages import Conversion
from mfertool.disk.guard import Guard, chunks_of
from mfertool.disk.staging import Staging
from mfertool.disk.temporary import temporary_folder
from mfertool.formats.sources import identify, open_source
from mfertool.formats.table import TARGETS


def convert_to_stream(
    source: Path, stream: BinaryIO, options: Options, guard: Guard, progress: Progress
) -> Result:
    """CSV flows as it is made. MFER and EDF may take two attempts, so they are finished first."""
    streams = {name: target.writing.streams for name, target in TARGETS.items()}
    if not streams.get(options.to or "") or options.reversible:
        names = ", ".join(name for name in streams if streams[name])
        raise UsageError(
            f"standard output takes one file: give --to with one of {names}, and no --reversible."
        )
    found = identify(source)
    if left_out := withdrawn(found.path, options):
        return left_out
    recording = open_source(found, options.reading)
    direct = streams[options.to or ""] == "flowing" and not options.verify and not options.dry_run
    with naming(source), temporary_folder() as folder:
        options = replace(options, parts=options.parts or "keep")
        room = options.parts == "keep" and TARGETS[options.to or ""].writing.parts != "never"
        several = f"has {len(recording.parts) + 1} parts, and standard output takes one file"
        if recording.parts and options.part is None and not room:
            raise UsageError(f"{several}. Choose with --part.")
        conversion = Conversion(
            known_alone(recording, options), folder / "output", options, progress
        )
        who = IdentityMap.of(options, guard.reading(*conversion.inputs))
        with Staging(folder, guard.system, stream=stream if direct else None) as staging:
            conversion.stage(staging)
            if len(staging.names) > 1:
                raise UsageError(f"{several}. Choose with --part.")
            if not staging.discard:
                stream.writelines(chunks_of(staging.path("output")))
    stream.flush()
    if who and conversion.identity:
        who.add(str(source), conversion.identity, "-")
        who.save()
    conversion.result.outputs = ["-"]
    return conversion.result
