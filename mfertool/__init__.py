"""Read, check and convert MFER, WFDB and EDF recordings."""
