"""All use of wfdb and pyedflib: as independent readers, and for exchange in memory."""
