"""The HTML report: what it says about an AnnData, and its template."""
