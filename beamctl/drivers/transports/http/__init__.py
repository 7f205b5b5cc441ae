"""What the `http` board and meter share: request templates, the client, and paths into JSON."""
