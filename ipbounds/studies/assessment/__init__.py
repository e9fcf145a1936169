"""Assessment of an inventory: one problem, and a table with a row for each structure."""
