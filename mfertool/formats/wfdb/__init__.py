"""WFDB records: headers, signal files and annotation files."""
