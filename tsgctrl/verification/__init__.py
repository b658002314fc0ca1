"""Requirements, the range of validity and campaigns."""
