"""Damage to a file's bytes, for the readers' property tests."""


def damaged(content, edits):
    """Each edit is a place, how many bytes to cut there, and what to put in."""
    for at, length, scrap in edits:
        content = content[:at] + scrap + content[at + length :]
    return content
