"""Trying a site on the simulator before anyone climbs: the real node, beside a beam that is bolted down."""
