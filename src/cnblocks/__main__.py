"""Run the command as `python -m cnblocks`."""

from cnblocks._cli import program

raise SystemExit(program())
