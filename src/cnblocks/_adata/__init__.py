"""Between AnnData and arrays: the only code that knows the names of the slots."""
