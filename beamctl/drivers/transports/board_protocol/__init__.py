"""The host side of the board protocol, which docs/protocol.md defines."""
