"""Monte Carlo over outage states and load levels, with the variance cut in the ways that a pilot run finds to pay."""
