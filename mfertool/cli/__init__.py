"""The command line: one module for each command, which parses, calls and prints.

It may use any package, and no package uses it.
"""
