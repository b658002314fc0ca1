"""Model, study and record files, and exports."""
