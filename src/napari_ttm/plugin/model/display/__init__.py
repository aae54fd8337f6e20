"""What is drawn, as arrays: filtered slices, the heat map, poses and particles."""
