"""Dye spectra and maps from `fti process`, against NMF and MCR-ALS on the same cube."""
