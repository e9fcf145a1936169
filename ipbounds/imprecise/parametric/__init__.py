"""The range of the failure probability over intervals and the parameters of families."""
