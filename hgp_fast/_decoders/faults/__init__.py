"""The decoders of any matrix or error model, and the tables of their compiled pipeline."""
