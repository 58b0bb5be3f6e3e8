"""What `inspect` and `validate` say about a file, as plain data.

It may use `interop` and below, and prints nothing.
"""
