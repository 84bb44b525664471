"""Minimise any function of some numbers, many times over, with every trial in one sweep.

evolution.py is the method, overall.py finds the least of all the minima with it, and profiles.py
follows the profile of each number from there.
"""
