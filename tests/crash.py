"""Imported by Dask's workers, so it imports little."""

import os


def kill_worker(block, marker, block_id=None):
    """End the process on the third block: every time, or only until `marker` exists."""
    if block_id[0] == 2 and not (marker and marker.exists()):
        if marker:
            marker.touch()
        os._exit(1)
    return block


def kill_in_a_visit(marker, *arguments):
    from cnblocks._model.runs.breakpoints import visit

    if not marker.exists():
        marker.touch()
        os._exit(1)
    return visit(*arguments)
