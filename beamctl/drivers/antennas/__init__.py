"""Where the elements are and how each port radiates, read from users' files."""
