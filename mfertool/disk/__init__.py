"""Every change to a disk, and every difference between systems.

No other package makes, renames, links, removes, syncs or locks a file, or asks where it runs.
"""
