"""Each port's complex pattern, from readings of random beams in many directions."""
