"""Convert to a stream, such as standard output."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from mfertool.base.deferred import Deferred
from mfertool.base.errors import UsageError, naming
from mfertool.base.progress import Progress
from mfertool.conversion.options import Options, Result
from mfertool.conversion.stages import Conversion
from mfertool.disk.staging import Staging
from mfertool.formats.sources import identify, open_source
from mfertool.formats.table import TARGETS

if TYPE_CHECKING:
    from mfertool.conversion import identities
else:
    identities = Deferred("conversion.identities")


def convert_to_stream(
    source: Path, stream: BinaryIO, options: Options, progress: Progress
) -> Result:
    """CSV flows as it is made. MFER and EDF may take two attempts, so they are finished first."""
    import shutil
    import tempfile

    streams = {name: target.format.streams for name, target in TARGETS.items()}
    if not streams.get(options.to or "") or options.reversible:
        names = ", ".join(name for name in streams if streams[name])
        raise UsageError(
            f"standard output takes one file: give --to with one of {names}, and no --reversible."
        )
    recording = open_source(identify(source), options.reading)
    direct = streams[options.to or ""] == "flowing" and not options.verify and not options.dry_run
    with naming(source), tempfile.TemporaryDirectory(prefix="mfertool-") as folder:
        options = replace(options, parts=options.parts or "keep")
        room = options.parts == "keep" and TARGETS[options.to or ""].format.parts != "never"
        several = f"has {len(recording.parts) + 1} parts, and standard output takes one file"
        if recording.parts and options.part is None and not room:
            raise UsageError(f"{several}. Choose with --part.")
        who = (
            identities.IdentityMap(Path(options.map), force=options.force) if options.map else None
        )
        conversion = Conversion(recording, Path(folder, "output"), options, progress)
        with Staging(
            Path(folder), discard=options.dry_run, stream=stream if direct else None
        ) as staging:
            conversion.stage(staging)
            if len(staging.names) > 1:
                raise UsageError(f"{several}. Choose with --part.")
            if not staging.discard:
                with staging.path("output").open("rb") as file:
                    shutil.copyfileobj(file, stream, 1 << 20)
    stream.flush()
    if who and conversion.identity and not options.dry_run:
        who.add(str(source), conversion.identity, "-")
        who.save()
    conversion.result.outputs = ["-"]
    return conversion.result
