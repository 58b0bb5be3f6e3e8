"""Errors, findings and messages, limits, numbers and text.

It imports nothing else of ours, and knows nothing of recordings.
"""
