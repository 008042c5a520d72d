"""The curves of one independent unit or group. `source` has the interface, and `solved` serves any model."""
