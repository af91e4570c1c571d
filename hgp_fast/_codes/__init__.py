"""Seed matrices and their hypergraph products."""
