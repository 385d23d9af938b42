"""Particles that carry a covariance: Gaussians that split where the model bends, and merge again."""
