"""Monte Carlo in time: sampled hours, each with as much of its history as its figures depend on."""
