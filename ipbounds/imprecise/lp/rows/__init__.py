"""The LP for a mean, a std and a range, solved for many rows of a table at once.

Only elementwise arithmetic is used, so no row's answer depends on the others.
"""
