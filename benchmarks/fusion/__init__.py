"""How accurate a robot with several sensors is."""
