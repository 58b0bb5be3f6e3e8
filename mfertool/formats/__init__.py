"""The `Format` interface, the table of formats, and a folder for each.

A format may use `codec` and below, and never another format. Others reach it by its `FORMAT` alone.
"""
