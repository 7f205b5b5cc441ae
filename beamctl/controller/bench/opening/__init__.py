"""From a configuration's driver tables to an open rig."""
