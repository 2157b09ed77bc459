"""From text to tables and arrays. Nothing here knows AnnData or plots."""
