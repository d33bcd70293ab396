//! Sampling, transforms and certified solvers for compressive Fourier transform interferometry.
