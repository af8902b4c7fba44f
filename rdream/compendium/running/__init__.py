"""Run a notebook from the command line, as the Makefile does."""
