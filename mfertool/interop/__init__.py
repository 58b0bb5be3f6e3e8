"""Other people's readers as judges of our output, and exchange with the wfdb package.

It may use the doors of `formats` and below. Each library is imported when it is first needed.
"""
