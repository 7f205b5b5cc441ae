"""The longer procedures of an open bench, each from its arguments to its files and its JSON object."""
