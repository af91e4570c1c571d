"""All that knows stim: reading models, finding their bases and products, writing circuits."""
