"""The compiled time loop, the actuators and controllers in it, and the run."""
