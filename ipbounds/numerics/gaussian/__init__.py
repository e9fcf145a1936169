"""The integration rules behind `multinormal`. Mode i fails when the standard normal Z_i is at least beta_i."""
