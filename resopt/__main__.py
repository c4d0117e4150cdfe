"""`python -m resopt`."""

from resopt.cli.main import main

main()
