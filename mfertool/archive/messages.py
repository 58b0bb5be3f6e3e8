"""What a folder run, a restore or a repair may have to say."""

from mfertool.base.messages import Kind

_KEEP_SUPERSEDED = "Keep superseded/. It may hold only copies, and restore brings them back."

RENAMED = Kind(
    "renamed",
    "warning",
    "named {name}, as its own name is taken or not allowed here",
    "An output has another name than its source",
    "Nothing. The manifest has both names, and restore gives back the original one.",
)
STORED = Kind(
    "stored",
    "note",
    "stored as it is",
    "With --whole, a file that was not converted is kept as it is",
    "Nothing.",
)
STORED_AS = STORED.worded("stored as it is, as {name}")
LISTED = STORED.worded("a {kind}, kept in the manifest")
NO_RECORDING = Kind(
    "passed-over",
    "note",
    "{what}",
    "A file is no recording, or is part of one that was not converted",
    "Use --whole to keep it.",
)
NOT_TAKEN = Kind(
    "not-taken",
    "warning",
    "not taken for a recording: {why}",
    "A table looked like a recording, and could not be converted",
    "If it is one, convert it by itself and follow the message.",
)
NONE_FOUND = Kind(
    "no-recording-found",
    "warning",
    "no recording was found among the sources",
    "A folder run found no recording",
    "Check the source folder and --exclude.",
)
LINK_OUT = Kind(
    "link-out-of-source",
    "warning",
    "is a link out of the source; the link is kept, but not what it leads to",
    "With --whole, a link is kept as a link, and what it leads to is elsewhere",
    "Name that file or folder as a source too.",
)
SUPERSEDED = Kind(
    "superseded",
    "warning",
    "the earlier outputs hold another source, or more of this one, and go to {home}",
    "Outputs that may be an only copy made way, and are in superseded/",
    _KEEP_SUPERSEDED,
)
SUPERSEDED_ALONG = SUPERSEDED.worded(
    "its source is gone, and another recording has taken its name; it goes to {home}"
)
SUPERSEDED_BEFORE = SUPERSEDED.worded("its outputs are in superseded/")
SUPERSEDED_BY_FORCE = SUPERSEDED.worded(
    "the earlier outputs hold {source}, patient's details and all, and may be its only copy; "
    "they go to {home}"
)
SET_ASIDE = Kind(
    "set-aside",
    "warning",
    "files that were in the way, and are not as any run wrote them, go to {home}",
    "Changed or unlisted files made way, and are in superseded/",
    _KEEP_SUPERSEDED,
)
GIVEN_UP = Kind(
    "loss-accepted",
    "warning",
    "its damaged outputs are given up; what is left is in superseded/",
    "With --accept-loss, a row whose outputs are missing or changed is off the books",
    "Convert the source again, if you find it.",
)
STILL_KEPT = Kind(
    "earlier-outputs-kept",
    "note",
    "the outputs of an earlier run are kept",
    "A source was not converted now, and what an earlier run made of it stays",
    "Nothing.",
)
FOUND = Kind(
    "found-in-dest",
    "note",
    "found in DEST, unlisted or changed",
    "This row was made from the files, and knows no more than they tell",
    "Nothing.",
)
OLD_BOOKS = FOUND.worded("the books of DEST, as they were found")
REPAIRED = Kind(
    "manifest-repaired",
    "warning",
    "{path}: {damage}. It was made anew from the restore files and SHA256SUMS, which know no "
    "times, modes, links or empty folders, and not every name. Whatever was left of the books "
    "is in superseded/",
    "A lost or damaged manifest was made anew",
    "Run verify, and put the manifest back from a backup if you have one.",
)
SUMS_REPAIRED = REPAIRED.worded(
    "{path}: {damage}. It was made anew from the manifest. The old one is in superseded/"
)
STOPPED = Kind(
    "run-stopped",
    "note",
    "{path} lists what was finished; go on with --resume",
    "A folder run was interrupted",
    "Run the same command with --resume.",
)
UNMAPPED = Kind(
    "map-incomplete",
    "warning",
    "{path} has no row for {count} that a stopped run finished last, such as {example}. To add "
    "them, use --resume while their sources are there",
    "The --map file lacks outputs of a run that was stopped",
    "Run the same command with --resume, on the same sources.",
)
NAMED_FILES_BESIDE = Kind(
    "identified-files-beside",
    "warning",
    "these restore files identify their patients: {names}",
    "Anonymous outputs and files that identify patients share a folder",
    "Hand over only the anonymous ones, or choose a new folder.",
)
NOW_IDENTIFIED = NAMED_FILES_BESIDE.worded(
    "{dest} holds anonymous outputs, and now gets identified ones too"
)
RESTORED = Kind(
    "restored",
    "note",
    "SHA-256 {sha256}",
    "The restored file has the original's hash",
    "Nothing.",
)
NOT_RESTORED = Kind(
    "not-restorable",
    "note",
    "{why}",
    "DEST lists this source, but cannot give back its bytes",
    "Convert it with --reversible or --whole.",
)
RESTORED_AS = Kind(
    "restored-elsewhere",
    "warning",
    "restored as {place}, since another original has the name {name} on this disk",
    "An original came back under another name, or in another folder",
    "Nothing. Its bytes are the original's.",
)
NAME_REFUSED = RESTORED_AS.worded("restored as {place}, since this disk does not allow its name")
OWN_FOLDER = RESTORED_AS.worded(
    "the files from {tree} are restored in {place}/, since an earlier source folder has their names"
)
TAKEN_IN = RESTORED_AS.worded(
    "{place} lay outside the record's folder, or behind a link, and is restored as a file here"
)
SHARED_NAME = Kind(
    "name-shared",
    "warning",
    "another original had this name too; it comes back from {others}",
    "Several originals had the name that was asked for",
    "Name the restore file of the one that you want.",
)
CHANGED_PIECE = Kind(
    "piece-changed",
    "warning",
    "{piece}: {state}, but the original came back whole",
    "An output is missing or has changed, in a part that the original does not need",
    "Put it back from a backup, or convert the restored original again.",
)
UNLISTED = Kind(
    "unlisted-file",
    "warning",
    "is not in the manifest, so nothing says what it is; it is copied as it is",
    "A file in DEST is in no manifest, and no restore file needs it",
    "It may be an original whose row is lost. Look at it; repair --accept-loss lists it.",
)
PASSED_OVER = UNLISTED.worded(
    "has no manifest, so these files were passed over, though they may be originals: {names}"
)
NO_BOOKS = Kind(
    "manifest-lost",
    "warning",
    "{damage}, so times, modes, links, empty folders and some names are not restored. "
    "Run: mfertool repair {dest}",
    "The manifest is gone, and the originals came back from restore files and SHA256SUMS",
    "Put it back from a backup, or run repair.",
)
BAD_CHECKSUMS = NO_BOOKS.worded("{damage}. Run: mfertool repair {dest}")
PSEUDONYM_CHANGED = Kind(
    "pseudonym-changed",
    "warning",
    "this recording was under {old}, and is now under {new}, with another shift of dates",
    "A recording's pseudonym is not the one that it had in DEST",
    "Its ID was corrected, or is now read by its parts. Hand DEST over again, as a whole.",
)
EARLIER_PSEUDONYMS = Kind(
    "pseudonyms-of-earlier-release",
    "warning",
    "DEST has {outputs} from a release before 0.3.0 that this run does not convert again. If an ID "
    "had ^, full-width characters or was a dummy, that patient's pseudonym is now another",
    "Earlier outputs may be under another pseudonym than the same patient gets now",
    "Resume once with all sources, or convert into a new folder. The table of --map shows the IDs.",
)
SHARED_ID = Kind(
    "patient-id-shared",
    "warning",
    "one ID comes with different {fields}, so {pseudonym} may be several people",
    "Recordings with one patient ID differ in birth date or sex, and get one pseudonym",
    "List them with inspect --csv, and correct them with --patients.",
)
AGE_GIVEN_AWAY = Kind(
    "age-across-visits",
    "warning",
    "the birth date in one visit of {pseudonym} and the start of another give an age of 90 or more",
    "Two visits under one pseudonym give away an age that is otherwise capped",
    "Share that patient's recordings with --anonymize, or leave out the earlier ones.",
)
WITHDRAWN_BUT_KEPT = Kind(
    "record-withdrawn-kept",
    "warning",
    "it is marked as deleted or replaced, but an earlier run's {output} stays in DEST",
    "A record was converted before it was left out, and no run deletes an output",
    "Leave that output out of the study, or convert into a new folder.",
)
