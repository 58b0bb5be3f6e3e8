"""One source to one destination: the options, the stages, standard streams and restoring.

It may use `proof` and below, and knows no manifest.
"""
