"""From a wanted pattern to words: codebooks, the hybrid decomposition and quantization."""
