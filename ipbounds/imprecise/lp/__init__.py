"""The extremes of an expectation over all laws of one input that fit what is known."""
