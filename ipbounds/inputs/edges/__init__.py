"""The cdfs that bound a p-box."""
