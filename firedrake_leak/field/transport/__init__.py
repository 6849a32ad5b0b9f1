"""How gas travels from a source to the instruments. `interface` is the contract, and `choice` picks the model."""
