"""The particle filter."""

from lookahead.filter.particle_filter import ParticleFilter as ParticleFilter
