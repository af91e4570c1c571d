"""The engine for any sparse binary matrix. Start with engine.pxi."""
