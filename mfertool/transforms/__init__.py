"""Lazy changes to a recording: each takes one and gives one."""
