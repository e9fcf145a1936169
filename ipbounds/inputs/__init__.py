"""What can be known about one variable."""
