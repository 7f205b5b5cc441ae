"""What the `text` board and meter share: lines, the patterns of replies, and command templates."""
