//! Sums over the pixels of a cube, from which a manifest is made without reading the cube again.

use crate::spectra::Pixel;
use crate::spectra::block::Block;
use fti_operators::solver::Status;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct PixelTotals {
    pub(super) counts: BTreeMap<Status, u64>,
    pub(super) worst_gap: f64,
    pub(super) iterations: u64,
    /// The energy of the pixels that have abundances.
    unmixed_energy: f64,
    /// What the dyes leave of it.
    unexplained_energy: f64,
}

impl PixelTotals {
    pub(crate) fn of(pixels: &[Pixel]) -> Self {
        let mut totals = Self::default();
        for pixel in pixels {
            if let Some(share) = pixel.unexplained {
                let energy: f64 = pixel.spectrum.iter().map(|&x| f64::from(x).powi(2)).sum();
                totals.unmixed_energy += energy;
                totals.unexplained_energy += energy * f64::from(share);
            }
            let certificate = pixel.certificate;
            *totals.counts.entry(certificate.status).or_default() += 1;
            totals.worst_gap = totals.worst_gap.max(certificate.gap);
            totals.iterations += u64::from(certificate.iterations);
        }
        totals
    }

    pub(crate) fn of_block(block: &Block) -> Self {
        let each = || 0..block.area();
        if !block.layers.unexplained.is_empty() {
            let add = |sum: Self, at| sum.with(&Self::of(&[block.pixel(at)]));
            return each().fold(Self::default(), add);
        }
        let misfits = each()
            .filter(|&at| block.status(at) == Status::Misfit)
            .count();
        let counts = [
            (Status::Estimated, block.area() - misfits),
            (Status::Misfit, misfits),
        ];
        let present = counts.into_iter().filter(|&(_, count)| count > 0);
        Self {
            counts: present
                .map(|(status, count)| (status, count as u64))
                .collect(),
            ..Self::default()
        }
    }

    pub(super) fn with(mut self, other: &Self) -> Self {
        for (&status, count) in &other.counts {
            *self.counts.entry(status).or_default() += count;
        }
        self.worst_gap = self.worst_gap.max(other.worst_gap);
        self.iterations += other.iterations;
        self.unmixed_energy += other.unmixed_energy;
        self.unexplained_energy += other.unexplained_energy;
        self
    }

    pub(super) fn misfits(&self) -> u64 {
        self.counts.get(&Status::Misfit).copied().unwrap_or(0)
    }

    /// The share of the energy that the dyes do not explain.
    pub(super) fn unexplained_share(&self) -> f64 {
        self.unexplained_energy / self.unmixed_energy.max(f64::MIN_POSITIVE)
    }
}
