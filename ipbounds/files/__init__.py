"""Problem files and tables in; text, JSON, tables, plots and pages out."""
