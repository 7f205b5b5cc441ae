"""The configuration file, and the tables that belong to no algorithm."""
