"""The methods "ttm" and "ttm-ref" of Martinez-Sanchez et al., ECCV 2024."""
