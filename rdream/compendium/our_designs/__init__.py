"""The designs on which the default test is measured, and its classical rivals."""
