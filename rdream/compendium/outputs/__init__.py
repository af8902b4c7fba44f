"""What a notebook shows and writes: figures, tables and verdicts."""
