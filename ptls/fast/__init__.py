"""The working-set solver behind `ptls.solve`. All of it is private.

The chapter "Why solve is fast" explains the method. Read `_working_set.py` first.
"""
