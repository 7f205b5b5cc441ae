"""Sizes past which input is refused at once. All are well above real use."""

MAX_PORTS = 16_384
MAX_RF_CHAINS = 64
MAX_FIXED_BEAMS = 1_024
MAX_TABLE_BEAMS = 16_384
MAX_REGIONS = 4_096
MAX_CODEBOOK_LINE_ELEMENTS = 1_024
MAX_CODEBOOK_SETTINGS = 2**24
MAX_READINGS = 200_000
MAX_CONFIG_BYTES = 2**20
MAX_TABLE_BYTES = 64 * 2**20
MAX_STORED_BYTES = 1024 * 2**20
# A search's grid grows with the square of the array's width.
MAX_ARRAY_WAVELENGTHS = 1_000
MAX_PATTERN_ANGLES = 3_601
MAX_REPEATED_PATTERN_SAMPLES = 2**23

# Real workbooks and stored patterns pack by a factor of 20 at most.
_MOST_PACKING, _ALWAYS_UNFOLDED_BYTES = 100, 4 * 2**20


def unfolded_limit(packed_bytes: int) -> int:
    """The most that a packed file may unfold to, so that a small one cannot take gigabytes."""
    return min(max(_MOST_PACKING * packed_bytes, _ALWAYS_UNFOLDED_BYTES), MAX_STORED_BYTES)
