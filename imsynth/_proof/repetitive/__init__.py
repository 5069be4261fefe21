"""Repetitive controllers, which have an internal-model pole at every harmonic of a period.

Such a controller is one small copy for each step of the period: its polyphase components. Above a
short period it is designed, proved, saved and run as one copy, and dense matrices are built only on
request. All that depends on that is here, and the rest of the package asks `queries.py`.
"""
