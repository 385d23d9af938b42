"""Particles that carry a covariance: a sum of Gaussians, split where the model bends and merged where they meet."""
