"""Errors, findings, limits, numbers, text and staged files.

It imports nothing else of ours, and knows nothing of recordings.
"""
