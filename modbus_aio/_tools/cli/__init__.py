"""The `modbus-aio` command: a thin shell on the public interface.

`app.py` lists the subcommands, and each has a module of its own name. typer makes a subcommand's help from
its function's docstring and parameters. The function hands its work to `run_and_exit.run_subcommand`.
"""
