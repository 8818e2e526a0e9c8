"""Series that change: noticing a change, and choosing a baseline for it.

Start with noticing.py for the first, and detrending.py for the second.
"""
