"""The local searches behind the design points."""
