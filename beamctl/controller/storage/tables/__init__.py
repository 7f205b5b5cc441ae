"""Tables that users bring, or take away."""
