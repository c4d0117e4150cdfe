"""The command line.

The package imports nothing itself, so that `resopt --help` loads no numerics. Import each module by its path.

- `main`: the commands' arguments and help. It imports `commands` only once a command runs.
- `commands`: what each command does.
- `exit_status`: the statuses by which a command reports a failure.
- `device`: the choice between CPU and GPU.
- `report_process`: a second process that renders the report.

To add a command, declare it in `main` and write its body in `commands`.
"""
