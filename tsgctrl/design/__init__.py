"""Self-stress, form-finding, prestress, sizing and the standard shapes."""
