"""The simulator: a channel, an imperfect array and a receiver, with physics of their own."""
