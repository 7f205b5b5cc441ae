"""What a meter's answers to known changes of beam tell of the meter itself."""
