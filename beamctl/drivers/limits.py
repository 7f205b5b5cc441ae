"""Sizes past which input is refused at once. All are well above real use."""

MAX_PORTS = 16_384
MAX_RF_CHAINS = 64
MAX_REGIONS = 4_096
MAX_READINGS = 200_000
MAX_CONFIG_BYTES = 2**20
MAX_TABLE_BYTES = 64 * 2**20
MAX_STORED_BYTES = 1024 * 2**20
