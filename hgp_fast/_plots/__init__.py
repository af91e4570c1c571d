"""Curves and pictures, from sampled and estimated rates."""
