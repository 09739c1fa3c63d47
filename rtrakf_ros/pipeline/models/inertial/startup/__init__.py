"""From an unknown state to a known one: first readings, the heading, and a look back."""
