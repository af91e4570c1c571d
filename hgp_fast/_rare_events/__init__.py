"""Rates too low to sample: splitting, and importance sampling along lines. Start with run.py."""
