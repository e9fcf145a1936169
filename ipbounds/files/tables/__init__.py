"""Streaming readers and writers for CSV, TSV and xlsx, as people save them."""
