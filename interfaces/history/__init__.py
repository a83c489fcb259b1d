"""The history that a daemon keeps in its state directory.

`days.py` gives the stored format, `writer.py` and `reader.py` use it, and `tables.py` sums it up for people.
"""
