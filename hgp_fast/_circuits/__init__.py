"""stim's side: reading, writing and rescaling circuits, and turning them into a model."""
