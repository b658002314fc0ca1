"""What is built: nodes, members, materials and supports."""
