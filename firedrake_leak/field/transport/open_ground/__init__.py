"""The transport over flat, open ground: a plume from surface-layer similarity theory."""
