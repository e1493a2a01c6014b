"""The simulated bench: one physical model behind servers that speak each protocol on loopback."""
