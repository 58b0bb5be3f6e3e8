"""Showing that nothing was lost: comparing, verifying, digests and restore files.

It may use `interop` and below, and changes no file that it is shown.
"""
