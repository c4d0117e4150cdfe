"""The entry point of `python -m resopt`, which runs the command line."""

from resopt.cli.main import main

main()
