"""The member law, matrices, damping, statics and modes."""
