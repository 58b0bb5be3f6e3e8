"""Many files, for any command: finding them, pairing them, and running workers.

It knows nothing of manifests. Lists of any length live in a temporary database.
"""
