"""The quantity to be bounded, as a function of one input."""
