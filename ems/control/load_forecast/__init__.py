"""The forecast, learnt as the ship sails: the load's level, how far it may rise, and where it goes next."""
