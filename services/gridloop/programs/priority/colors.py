"""How the colors of priority service are drawn."""

INK = {"green": "#009E73", "yellow": "#E6B800", "red": "#C62828"}
