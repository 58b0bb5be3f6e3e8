"""Rewrite the parts of the manual that come from the code: python -m tests.manual.generate"""

import re

from mfertool.base import findings, limits
from mfertool.base.findings import rules_in
from mfertool.base.text import series
from mfertool.codec import xml_tree
from mfertool.codes import all_kinds
from mfertool.formats.mfer.rules import Unconfirmed
from mfertool.formats.mfer.tags import DATA_TYPES, RATE_UNITS, TAGS, tag_name
from mfertool.formats.table import FORMATS, READ_ONLY_NAMES, WRITTEN_NAMES
from mfertool.model import leads
from mfertool.model.units import BASE_UNITS
from tests.helpers import ROOT

PART = re.compile(r"(<!-- generated: (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)
READING = {"silent": "", "notes": "notes", "warns": "warns", "blocks": "stops"}


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(f"| {' | '.join(map(str, cells))} |\n" for cells in lines)


def rules():
    def section(title, listed):
        rows = [
            (f"`{rule.code}`", rule.severity, READING[rule.effect.value], rule.clause, rule.summary)
            for rule in listed
        ]
        return f"## {title}\n\n" + table(("Code", "Severity", "Reading", "Clause", "Meaning"), rows)

    groups = {"Any file": rules_in(findings)} | {each.name: each.codec.rules for each in FORMATS}
    groups = {name: [r for r in own if r not in xml_tree.RULES] for name, own in groups.items()}
    groups["Any XML"] = xml_tree.RULES
    return "\n".join(section(title, listed) for title, listed in groups.items())


def messages():
    rows = [(f"`{kind.code}`", kind.severity, kind.summary, kind.advice) for kind in all_kinds()]
    return table(("Code", "Severity", "Meaning", "What to do"), rows)


def formats():
    only_read = f" {series(READ_ONLY_NAMES)} are only read." if READ_ONLY_NAMES else ""
    return f"{series(WRITTEN_NAMES)} are read and written.{only_read}\n"


def tags():
    rows = [(f"{tag:02X}h", f"`{tag_name(tag)}`", t.title, t.clause) for tag, t in TAGS.items()]
    return table(("Tag", "Name", "Content", "Clause"), rows)


def code_tables():
    found = {
        "Data types": (name for _, name in DATA_TYPES),
        "Sampling": RATE_UNITS,
        "Units": (f"`{unit}`" for unit in BASE_UNITS),
        "Waveform classes": leads.WAVEFORM_CLASSES.values(),
        "ECG leads": leads.ECG_LEADS.values(),
        "Monitor signals": leads.MONITOR_LEADS.values(),
        "Nihon Kohden signals": dict.fromkeys(leads.NIHON_KOHDEN_LEADS.values()),
        "EEG electrodes, in pairs": [*leads.ELECTRODES.values(), "any other by its number"],
    }
    return table(("Table", "Entries"), [(name, ", ".join(row)) for name, row in found.items()])


def unconfirmed():
    return "".join(f"- {item.value[0].upper()}{item.value[1:]}.\n" for item in Unconfirmed)


def limit_table():
    def mebibytes(size):
        return f"{size >> 20} MiB"

    filled = (
        f"{limits.FILL_BASE:,} ({limits.FILL_BASE_ON_REQUEST:,} with `--gaps fill`), "
        f"plus {limits.FILL_PER_STORED_SAMPLE} for each stored one"
    )
    found = {
        "Channels": f"{limits.MAX_CHANNELS:,}",
        "Sampling rate": f"{float(limits.MIN_RATE):g} to {float(limits.MAX_RATE):g} Hz",
        "Samples filled in as missing": filled,
        "Samples in the shortest frame that all rates share": f"{limits.MAX_FRAME_SAMPLES:,}",
        "A WFDB header, or an MFER or DICOM element other than data": mebibytes(
            limits.MAX_HEADER_BYTES
        ),
        "MFER and DICOM nesting": f"{limits.MAX_NESTING} levels",
        "MFER private and unknown elements, in all": mebibytes(limits.MAX_PRIVATE_BYTES),
        "Parts": limits.MAX_PARTS,
        "MFER channels without data, over all frames": f"{limits.MAX_EMPTY_CHANNELS:,}",
        "Signals in WFDB segments that are listed again": f"{limits.MAX_REPEATED_SIGNALS:,}",
        "A line of CSV": f"{limits.MAX_LINE_CHARACTERS:,} characters",
        "A table's titles, header and first rows": (
            f"{limits.MAX_TITLE_LINES:,} lines, {mebibytes(limits.MAX_TABLE_HEAD_BYTES)}"
        ),
        "Comments after a table's rows": f"{limits.MAX_ROW_COMMENTS:,}",
        "XML, apart from aECG's digits": mebibytes(limits.MAX_XML_BYTES),
        "XML elements": f"{limits.MAX_XML_ELEMENTS:,}, in {limits.MAX_XML_DEPTH} levels",
        "The table of `--patients`": f"{mebibytes(limits.MAX_PATIENT_TABLE_BYTES)}, with its "
        f"headings in the first {limits.MAX_PATIENT_TABLE_TITLES} lines",
        "An SCP-ECG file": mebibytes(limits.MAX_HEADER_BYTES),
        "Samples unpacked from an SCP-ECG or Philips file": f"{limits.MAX_UNPACKED_SAMPLES:,}",
        "A restore file's recipe": mebibytes(limits.MAX_RECIPE_BYTES),
    }
    return table(("What", "Limit"), found.items())


def listing_limits():
    return (
        f"`validate` lists {limits.MAX_FINDINGS_PER_RULE:,} findings for each rule. An EDF signal "
        f"with over {limits.MAX_MISSING_RUNS:,} runs of missing\nsamples gets one annotation for "
        "them all. Both say so, and lose no sample.\n"
    )


def regenerated(text):
    makers = {f.__name__: f for f in (rules, messages, formats, tags, code_tables, unconfirmed)}
    makers |= {"limits": limit_table, "listing_limits": listing_limits}

    def part(match):
        name, *arguments = match[2].split()
        return match[1] + makers[name](*arguments) + match[3]

    return PART.sub(part, text)


if __name__ == "__main__":
    for page in (ROOT / "docs").glob("*.md"):
        page.write_text(regenerated(page.read_text("utf-8")), "utf-8")
