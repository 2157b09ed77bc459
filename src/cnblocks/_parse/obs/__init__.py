"""From a sheet of annotations to columns for the cells."""
