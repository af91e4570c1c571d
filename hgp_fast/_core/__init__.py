"""Input checks, packed bits, optional libraries, and the names in stored pickles."""
