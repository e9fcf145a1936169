"""Service life: failure probabilities over time, and their bounds."""
