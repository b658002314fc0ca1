"""Controllers, and where to put actuators and sensors."""
