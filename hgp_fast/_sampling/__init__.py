"""Monte Carlo estimates of failure rates."""
