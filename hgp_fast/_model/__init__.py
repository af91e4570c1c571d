"""What is known of an error model before any shot. It knows no decoder, and no stim."""
