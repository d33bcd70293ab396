//! Small non-negative least squares, by the active sets of Lawson and Hanson.

use nalgebra::{DMatrix, DVector};

/// Columns are taken to have a norm near 1. One shorter than this counts as zero.
const LEAST_NORM: f64 = 1e-9;
/// A column this near to the span of those in use depends on them. It is about the root of the
/// machine's precision, below which a Gram-Schmidt step loses its orthogonality.
const LEAST_DISTANCE: f64 = 1e-7;
/// At most one column a row is in use at the end, and few leave on the way. This stops a cycle.
const STEPS_PER_ROW: usize = 4;

/// The solution of `minimise ‖y - Ax‖ over x ≥ 0`.
pub(crate) struct Fit {
    /// The columns in use, and their positive amounts.
    pub(crate) active: Vec<(usize, f64)>,
    pub(crate) residual: DVector<f64>,
    /// An orthonormal basis of those columns, in their order.
    basis: Vec<DVector<f64>>,
    /// Each of those columns in that basis: an upper triangle.
    triangle: Vec<Vec<f64>>,
}

impl Fit {
    /// Stops when no column would take more than `negligible` off the squared residual.
    pub(crate) fn solve(columns: &DMatrix<f64>, target: &DVector<f64>, negligible: f64) -> Self {
        let mut fit = Self {
            active: Vec::new(),
            residual: target.clone(),
            basis: Vec::new(),
            triangle: Vec::new(),
        };
        let norms: Vec<f64> = columns
            .column_iter()
            .map(|column| column.norm().max(LEAST_NORM))
            .collect();
        for _ in 0..STEPS_PER_ROW * target.len() {
            let slopes = columns.tr_mul(&fit.residual);
            let gains = slopes.iter().zip(&norms).map(|(slope, norm)| slope / norm);
            let Some((best, gain)) = gains.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)) else {
                break;
            };
            if gain <= negligible.sqrt() || !fit.extend_basis(columns.column(best).into_owned()) {
                break;
            }
            fit.active.push((best, 0.0));
            fit.settle(columns, target);
            fit.residual = fit.outside(target.clone());
        }
        fit
    }

    /// The part of a vector that the columns in use cannot make.
    pub(crate) fn outside(&self, mut vector: DVector<f64>) -> DVector<f64> {
        for unit in &self.basis {
            vector.axpy(-unit.dot(&vector), unit, 1.0);
        }
        vector
    }

    /// Whether the column was independent of those in use.
    fn extend_basis(&mut self, mut column: DVector<f64>) -> bool {
        let mut coordinates = Vec::with_capacity(self.basis.len() + 1);
        for unit in &self.basis {
            coordinates.push(unit.dot(&column));
            column.axpy(-coordinates[coordinates.len() - 1], unit, 1.0);
        }
        let length = column.norm();
        if length > LEAST_DISTANCE {
            coordinates.push(length);
            self.triangle.push(coordinates);
            self.basis.push(column / length);
        }
        length > LEAST_DISTANCE
    }

    /// Moves the amounts to their least squares, dropping each column that reaches zero on the way.
    fn settle(&mut self, columns: &DMatrix<f64>, target: &DVector<f64>) {
        loop {
            let mut free: Vec<f64> = self.basis.iter().map(|unit| unit.dot(target)).collect();
            for (at, coordinates) in self.triangle.iter().enumerate().rev() {
                free[at] /= coordinates[at];
                for above in 0..at {
                    free[above] -= free[at] * coordinates[above];
                }
            }
            let blocked = (self.active.iter().zip(&free).enumerate())
                .filter(|(_, (_, free))| **free < 0.0)
                .map(|(at, (&(_, amount), free))| (at, amount / (amount - free)))
                .min_by(|a, b| a.1.total_cmp(&b.1));
            let share = blocked.map_or(1.0, |(_, share)| share);
            for ((_, amount), free) in self.active.iter_mut().zip(free) {
                *amount += share * (free - *amount);
            }
            let Some((dropped, _)) = blocked else { return };
            self.basis.truncate(dropped);
            self.triangle.truncate(dropped);
            for entry in self.active.split_off(dropped).into_iter().skip(1) {
                if self.extend_basis(columns.column(entry.0).into_owned()) {
                    self.active.push(entry);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::RngExt;

    #[test]
    fn solutions_meet_the_optimality_conditions() {
        for seed in 0..20 {
            let mut random = crate::random::stream(seed, "nnls", 0);
            let columns = DMatrix::from_fn(20, 25, |_, _| random.random_range(-1.0..1.0));
            let target = DVector::from_fn(20, |_, _| random.random_range(-1.0..1.0));
            let fit = Fit::solve(&columns, &target, 1e-20);
            let mut amounts = DVector::zeros(25);
            fit.active
                .iter()
                .for_each(|&(column, amount)| amounts[column] = amount);
            let slopes = columns.tr_mul(&(target - &columns * &amounts));
            assert!(
                amounts.min() >= 0.0 && slopes.max() < 1e-8 && slopes.dot(&amounts).abs() < 1e-7
            );
        }
    }
}
