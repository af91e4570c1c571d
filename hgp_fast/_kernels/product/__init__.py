"""The engine for hypergraph products. Start with core.pxd."""
