"""Ray geometry, field and ionosphere models, prediction and TEC."""
