"""`python -m gridrisk` is the `gridrisk` command."""

from gridrisk.cli.main import main

main()
