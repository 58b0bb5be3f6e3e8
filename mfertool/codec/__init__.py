"""What readers and writers share: interleaving, packing, fitting, timelines and carried text.

It may use `model` and `base`, and knows no format.
"""
