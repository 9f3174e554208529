"""Ways to draw Lévy areas."""
