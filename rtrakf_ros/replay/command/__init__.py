"""The command line: flags, subcommands and the terminal.

It imports all the rest of replay.
"""
