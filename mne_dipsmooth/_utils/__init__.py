"""What every layer needs: checks, messages, seeds, threads and safe writing."""
