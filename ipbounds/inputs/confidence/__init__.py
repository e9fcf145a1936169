"""What a sample says of its law, at a stated confidence. `risk` is one minus the confidence."""
