"""CN-SBM, the categorical block model."""
