"""What all decoders share: input checks, bits, batches, the common calls, and methods."""
