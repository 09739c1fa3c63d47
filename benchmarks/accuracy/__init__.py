"""How well the noise is learned."""
