"""Pictures of recordings: the ECG page, full disclosure and strips.

It may use `transforms` and below. matplotlib is imported when a page is drawn.
"""
