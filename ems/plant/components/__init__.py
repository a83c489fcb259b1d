"""The equipment of a plant file. Each kind of unit says what it can do, as `Capabilities`."""
