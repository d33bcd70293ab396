//! What one acquisition says of the dyes' spectra, whatever its own instrument was:
//!
//! `H = M_zz − M_zs M_ss⁻¹ M_sz − I`, `h = v_z − M_zs M_ss⁻¹ v_s`,
//!
//! where `M` and `v` are its normal equations, `z` the whitened spectra and `s` its scalars. The
//! prior's `I` is taken off, so the evidence of acquisitions with the same prior adds up.

use super::linear::Linear;
use super::{Equations, Fringes, Prior, SMOOTHNESS, Task};
use crate::linalg::factor::inverse;
use crate::methods::physical::curves::Nodes;
use crate::methods::physical::rig::Rig;
use crate::methods::physical::separation::Peak;
use ndarray::{Array1, Array2, s};

#[derive(Clone)]
pub(crate) struct Evidence {
    /// The lower triangle of `H`.
    matrix: Array2<f64>,
    vector: Array1<f64>,
}

impl Evidence {
    /// `None` if there is none.
    pub(crate) fn sum<'a>(mut all: impl Iterator<Item = &'a Self>) -> Option<Self> {
        let mut sum = all.next()?.clone();
        all.for_each(|one| one.add_to(&mut sum.matrix, &mut sum.vector));
        Some(sum)
    }

    /// Adds it to normal equations whose first unknowns are the spectra.
    pub(super) fn add_to(&self, matrix: &mut Array2<f64>, vector: &mut Array1<f64>) {
        let len = self.vector.len();
        (matrix.slice_mut(s![..len, ..len])).scaled_add(1.0, &self.matrix);
        vector.slice_mut(s![..len]).scaled_add(1.0, &self.vector);
    }
}

impl Fringes {
    /// Lets spectra that were held follow the evidence again, each within its band.
    pub(crate) fn release_spectra(&mut self) {
        for component in &mut self.components {
            // Squares keep the noise far from the band out of its moments, and halve its variance.
            let squares = component.spectrum.mapv(|x| x * x);
            let moment = |power| {
                let each = squares.indexed_iter();
                each.map(|(bin, x)| x * (bin as f64).powi(power))
                    .sum::<f64>()
                    / squares.sum()
            };
            let (centre, peak) = (moment(1), component.spectrum.mapv(f64::abs).sum());
            let width = (2.0 * (moment(2) - centre * centre)).sqrt().max(1.0);
            component.prior = Prior::broad(&self.atoms, peak, SMOOTHNESS[0]);
            component.prior.focus(Peak { centre, width });
        }
    }

    /// That on all components, unless it is not finite.
    pub(crate) fn evidence(
        &self,
        equations: &Equations,
        rig: &Rig,
        nodes: &Nodes,
    ) -> Option<Evidence> {
        let dyes = self.components.len();
        let task = Task {
            components: 0..dyes,
            fits_instrument: true,
            may_mix: dyes > 1,
            learns_scatter: false,
        };
        let linear = Linear::new(self, &task, equations, rig, nodes);
        let ((matrix, vector), len) = (linear.normal_equations(), linear.starts[dyes]);
        let cross = matrix.slice(s![len.., ..len]);
        let gain = (cross.t()).dot(&inverse(&matrix.slice(s![len.., len..]).to_owned()).0);
        let evidence = Evidence {
            matrix: &matrix.slice(s![..len, ..len]) - gain.dot(&cross) - Array2::<f64>::eye(len),
            vector: &vector.slice(s![..len]) - gain.dot(&vector.slice(s![len..])),
        };
        (evidence.matrix.sum() + evidence.vector.sum())
            .is_finite()
            .then_some(evidence)
    }
}
