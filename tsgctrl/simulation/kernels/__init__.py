"""The compiled time loop. Nothing here allocates, and only a Python controller calls back into Python."""
