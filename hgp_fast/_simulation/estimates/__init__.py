"""Failure rates that sampling cannot reach, by a descent in steps. Start with run.py."""
