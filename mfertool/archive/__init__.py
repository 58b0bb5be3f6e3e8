"""Many files: discovery, names, the manifest, the lock, workers and the audit.

It may use `conversion` and below. Only a run's parent process writes the manifest.
"""
