"""The paper's experiments, run on the product's backends and scored against independent exact answers."""
