//! The part of an iteration that each pixel does alone, for one pixel in each lane: from its
//! spectrum to its samples, and back. Both priors are built on it.

use super::cone::{Cone, Step};
use super::data::Data;
use super::terms::Term;
use super::{Certificate, Settings, Solution};
use crate::simd::{Buffer, Vector, buffer, bytes, bytes_mut};
use crate::transform::{Fourier, Layout};
use std::io::{self, Read};

/// What belongs to a vector of pixels.
pub(super) struct Column<V: Vector> {
    pub(super) data: Data<V>,
    /// Cosine and sine of the phase at each bin below `N/2`, or empty.
    phase: Buffer<V>,
    /// The third block's state, or empty.
    pub(super) cone_state: Buffer<V>,
}

impl<V: Vector> Column<V> {
    /// Appends all that lasts from one iteration to the next.
    pub(super) fn pack(&self, parcel: &mut Vec<u8>) {
        parcel.extend((self.data.terms() as u32).to_ne_bytes());
        self.data.pack(parcel);
        parcel.extend_from_slice(bytes(&self.phase));
        parcel.extend_from_slice(bytes(&self.cone_state));
    }
}

/// The plans that all columns share. They work on *rows*: a spectrum, or its coordinates.
pub(super) struct Bench<V: Vector, const P: usize> {
    pub(super) zero: V,
    pub(super) fourier: Fourier<V>,
    pub(super) cone: Option<Cone>,
    pub(super) len: usize,
    layout: Layout,
    has_phase: bool,
    free_offset: bool,
}

impl<V: Vector, const P: usize> Bench<V, P> {
    pub(super) fn new(zero: V, settings: &Settings, has_phase: bool) -> Self {
        let (len, layout) = (settings.grid.samples(), settings.layout(has_phase));
        Self {
            zero,
            fourier: Fourier::new(layout, len),
            cone: Cone::needed(settings, layout),
            len,
            layout,
            has_phase,
            free_offset: settings.free_offset,
        }
    }

    /// An empty column with room for `terms` merged samples in each lane.
    pub(super) fn column(&self, terms: usize) -> Column<V> {
        let mut phase = buffer(self.zero, if self.has_phase { self.len } else { 0 });
        for cos in phase.iter_mut().step_by(2) {
            *cos = self.zero.constant(1.0);
        }
        Column {
            data: Data::new(self.zero, self.layout.width(), terms, self.free_offset),
            phase,
            cone_state: buffer(
                self.zero,
                if self.cone.is_some() {
                    self.fourier.spectrum_rows()
                } else {
                    0
                },
            ),
        }
    }

    /// The column that [`Column::pack`] put at the front of the parcel.
    pub(super) fn unpack(&self, parcel: &mut &[u8]) -> io::Result<Column<V>> {
        let mut terms = [0; 4];
        parcel.read_exact(&mut terms)?;
        let mut column = self.column(u32::from_ne_bytes(terms) as usize);
        column.data.unpack(parcel)?;
        parcel.read_exact(bytes_mut(&mut column.phase))?;
        parcel.read_exact(bytes_mut(&mut column.cone_state))?;
        Ok(column)
    }

    /// Puts a new pixel, divided by `scale`, into a lane.
    pub(super) fn load(
        &self,
        column: &mut Column<V>,
        lane: usize,
        terms: &[Term],
        phase: &[f32],
        scale: f64,
    ) {
        column.data.load(lane, terms, scale, &self.fourier);
        for (v, [cos, sin]) in column.phase.as_chunks_mut().0.iter_mut().enumerate() {
            let turn = phase
                .get(v)
                .map_or(0.0, |&angle| f64::from(angle))
                .sin_cos();
            sin.set(lane, turn.0);
            cos.set(lane, turn.1);
        }
        column.cone_state.iter_mut().for_each(|z| z.set(lane, 0.0));
    }

    /// Room for one column's rows.
    pub(super) fn rows(&self) -> Buffer<V> {
        buffer(self.zero, self.fourier.rows())
    }

    /// The entries of the spectrum that the rows hold.
    pub(super) fn spectrum<'a>(&self, rows: &'a mut [V]) -> &'a mut [[V; P]] {
        rows[..self.fourier.spectrum_rows()].as_chunks_mut().0
    }

    /// Turns the l1 block's reflection into coordinates, and compares them with the samples.
    pub(super) fn measure(&self, column: &mut Column<V>, rows: &mut [V]) {
        self.cone_step(Step::Mix, column, rows);
        self.fourier.forward(rows, &column.phase);
        column.data.compare(rows);
    }

    /// Moves the coordinates onto the data, and turns them into the spectrum.
    pub(super) fn project(&self, column: &mut Column<V>, multiplier: V, rows: &mut [V]) {
        column.data.correct(multiplier, rows);
        self.fourier.backward(rows, &column.phase);
    }

    /// A step of the third block on the spectrum, if there is such a block.
    pub(super) fn cone_step(&self, step: Step, column: &mut Column<V>, rows: &mut [V]) {
        if let Some(cone) = &self.cone {
            let spectrum = self.spectrum(rows).as_flattened_mut();
            cone.apply(step, P, spectrum, &mut column.cone_state);
        }
    }

    /// Tells the third block, if any, that the threshold has grown by `factor`.
    pub(super) fn retune(&self, column: &mut Column<V>, factor: V) {
        if let Some(cone) = &self.cone {
            cone.retune(P, &mut column.cone_state, factor);
        }
    }

    /// The squared residual of the spectrum, which this spoils.
    pub(super) fn squared_residual(&self, column: &Column<V>, rows: &mut [V]) -> V {
        self.fourier.forward(rows, &column.phase);
        let mut data = column.data.clone();
        data.compare(rows);
        data.secular(self.zero)[0]
    }
}

/// One lane of a spectrum, in the data's units.
pub(super) fn solution<V: Vector, const P: usize>(
    entries: &[[V; P]],
    lane: usize,
    scale: f64,
    (row, col): (u32, u32),
    certificate: Certificate,
) -> Solution {
    // A certificate of the zero spectrum stands for that, whatever the iterate was.
    let scale = if certificate.objective == 0.0 {
        0.0
    } else {
        scale
    };
    let part = |plane: usize| -> Vec<f32> {
        let mut values = Vec::with_capacity(entries.len().next_power_of_two());
        values.extend(
            entries
                .iter()
                .map(|entry| (entry[plane].get(lane) * scale) as f32),
        );
        // An odd length is one side of an even spectrum.
        if entries.len() % 2 == 1 {
            values.extend_from_within(1..entries.len() - 1);
            values[entries.len()..].reverse();
        }
        values
    };
    Solution {
        row,
        col,
        real: part(0),
        imag: if P == 2 { part(1) } else { Vec::new() },
        certificate,
    }
}
