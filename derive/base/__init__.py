"""What every layer uses: errors, look-ups, partitions and progress."""
