"""All that needs only matrices of faults."""
