"""The parts of the fragility by quadrature."""
