"""The search for a staggered schedule."""
