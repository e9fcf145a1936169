"""The problem and its result."""
