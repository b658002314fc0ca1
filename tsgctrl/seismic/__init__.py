"""Ground motions: the record, its measures, spectra and synthetic motions."""
