"""What every layer uses: errors, argument checks, compilation, summaries and atomic writes."""
