"""A study: the cells of several patients in one AnnData. Work on it is split by patient, and then joined."""
