"""The recording and its parts, with the tables of units, leads and event codes.

It may use `base`, and knows no file.
"""
