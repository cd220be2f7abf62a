"""What to reinforce: the worth of each limit, and candidates compared on the same sampled states."""
