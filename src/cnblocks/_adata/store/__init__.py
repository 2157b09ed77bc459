"""The stored format. Only this package knows the names of the slots."""
