"""Compare with the paper: its theory, its printed numbers and its HIV analysis."""
