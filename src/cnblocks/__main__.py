"""Run the command as `python -m cnblocks`."""

from cnblocks._cli import main

raise SystemExit(main())
