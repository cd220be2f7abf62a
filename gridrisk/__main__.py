"""`python -m gridrisk` is the `gridrisk` command."""

from gridrisk.flows.cli import main

main()
