"""Lost atoms, which stim sees only as tags."""
