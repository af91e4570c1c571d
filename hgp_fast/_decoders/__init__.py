"""The decoders: `product` for perfect syndromes of a product code, and `faults` for any matrix."""
