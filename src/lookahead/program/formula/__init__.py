"""p(z | x) as a sum of terms: for a sensor with branches, atoms or sources left over, and a Likelihood."""
