"""Second stage: the tensor field, its Frobenius map and the candidates that it marks."""
