"""Every change to a disk, and every difference between systems.

No other package makes, renames, links, removes, syncs or locks a file, or asks where it runs.
A file is written, synced, closed, checked and then renamed (`staging`). Putting it in place
replaces nothing without a permit (`guard`). All calls that change anything are in `system`.
"""
