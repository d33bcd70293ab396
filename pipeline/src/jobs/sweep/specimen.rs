//! What a sweep measures.

use crate::error::ensure;
use crate::{Error, Location, Result, document};
use fti_operators::acquisition::{OpdGrid, Shape};
use fti_operators::scene::Scene;
use fti_operators::theory::Sparsity;
use serde_json::{Value, json};

/// The most voxels (`N` times the pixels) of a specimen. A trial runs on one thread.
const MAX_VOXELS: usize = 1 << 28;

/// The truth of a sweep's trials.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Specimen {
    /// The built-in cells, the same in every trial.
    Cells(OpdGrid, Shape),
    /// The location of a `.npy` file of one-sided spectra, `(N/2 + 1, rows, cols)`.
    Cube(String),
    /// A new volume in each trial, exactly sparse in the basis of the point's prior.
    Sparse(Sparsity),
}

/// A specimen in memory.
pub(super) struct Subject {
    pub(super) grid: OpdGrid,
    pub(super) shape: Shape,
    pub(super) opd_step_nm: Option<f64>,
    pub(super) content: Content,
    /// What a rerun must agree on.
    pub(super) description: Value,
}

pub(super) enum Content {
    /// With the root mean square of its two-sided volume.
    Fixed(Scene, f64),
    Sparse(Sparsity),
}

fn check_size(grid: OpdGrid, Shape { rows, cols }: Shape) -> Result<()> {
    let (n, pixels) = (grid.samples(), Shape { rows, cols }.pixels());
    ensure!(
        (1..=MAX_VOXELS / n).contains(&pixels),
        "a scene of {n} × {rows} × {cols} voxels is outside the limits of 1 to {MAX_VOXELS}"
    );
    Ok(())
}

impl Specimen {
    /// Refuses a size past the limit. A cube's is known only when it is read.
    pub fn check(&self) -> Result<()> {
        match *self {
            Self::Cells(grid, shape) => check_size(grid, shape),
            Self::Sparse(sparsity) => check_size(sparsity.grid(), sparsity.shape()),
            Self::Cube(_) => Ok(()),
        }
    }

    pub(super) fn load(&self, seed: u64) -> Result<Subject> {
        self.check()?;
        let fixed = |scene: Scene| {
            let rms = scene.noise_sigma(0.0);
            ensure!(
                rms > 0.0,
                "it is zero everywhere, so no error relative to it exists"
            );
            Ok((scene.grid(), scene.shape(), Content::Fixed(scene, rms)))
        };
        let (mut description, (grid, shape, content)) = match self {
            Self::Cells(grid, shape) => (
                json!({"kind": "cells"}),
                fixed(Scene::cells(*grid, *shape, seed)?)?,
            ),
            Self::Sparse(sparsity) => {
                let [spectral, spatial] = sparsity.atoms();
                let description = json!({"kind": "sparse", "spectral_sparsity": spectral, "spatial_sparsity": spatial});
                (
                    description,
                    (
                        sparsity.grid(),
                        sparsity.shape(),
                        Content::Sparse(*sparsity),
                    ),
                )
            }
            Self::Cube(path) => {
                let file = Location::parse(path)?;
                let load = |bytes: &[u8]| {
                    let cube = fti_formats::npy::read_cube(bytes)
                        .map_err(|error| Error::Input(error.to_string()))?;
                    let scene = Scene::from_cube(cube)?;
                    check_size(scene.grid(), scene.shape())?;
                    Ok((
                        json!({"kind": "cube", "checksum": document::checksum(bytes)}),
                        fixed(scene)?,
                    ))
                };
                load(&file.read(5 * MAX_VOXELS as u64)?).map_err(|error: Error| error.at(&file))?
            }
        };
        for (key, size) in [
            ("opd_samples", grid.samples()),
            ("rows", shape.rows),
            ("cols", shape.cols),
        ] {
            description[key] = size.into();
        }
        let opd_step_nm = matches!(self, Self::Cells(..)).then_some(Scene::CELLS_OPD_STEP_NM);
        Ok(Subject {
            grid,
            shape,
            opd_step_nm,
            content,
            description,
        })
    }
}

impl Subject {
    pub(super) fn voxels(&self) -> usize {
        self.grid.samples() * self.shape.pixels()
    }

    pub(super) fn is_sparse(&self) -> bool {
        matches!(self.content, Content::Sparse(_))
    }
}
