"""Lazy changes to a recording: each takes one and gives one.

They may use `codec` and below, and touch no file.
"""
