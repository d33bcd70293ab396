//! What a sweep measures.

use super::Point;
use crate::error::ensure;
use crate::reconstruct::read_dyes;
use crate::{Error, Location, Result, document};
use fti_operators::acquisition::{OpdGrid, Shape};
use fti_operators::internal::cells_with;
use fti_operators::scene::Scene;
use fti_operators::theory::Sparsity;
use serde_json::{Value, json};

/// The most voxels (`N` times the pixels) of a specimen. A trial runs on one thread.
const MAX_VOXELS: usize = 1 << 28;
/// No method tells more dyes apart.
const MAX_DYES: usize = 8;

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
    /// The built-in cells, stained with a user's dyes.
    Stained {
        /// The positions of a full scan.
        grid: OpdGrid,
        /// The image.
        shape: Shape,
        /// The location of up to eight emission spectra.
        dyes: String,
        /// The OPD between neighbouring positions.
        opd_step_nm: f64,
    },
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
            Self::Cells(grid, shape) | Self::Stained { grid, shape, .. } => check_size(grid, shape),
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
            Self::Stained {
                grid,
                shape,
                dyes,
                opd_step_nm,
            } => {
                let file = Location::parse(dyes)?;
                let (dyes, at) = (read_dyes(&file)?, |error| Error::from(error).at(&file));
                let spectra = dyes.spectra(*grid, *opd_step_nm).map_err(at)?;
                ensure!(
                    spectra.len() <= MAX_DYES,
                    "{file}: has {} dyes, and a scene at most {MAX_DYES}; keep the columns of those in your specimen",
                    spectra.len()
                );
                let description = json!({"kind": "cells", "dyes": dyes.names(), "checksum": document::digest(&spectra)});
                (
                    description,
                    fixed(cells_with(*grid, *shape, &spectra, seed)?)?,
                )
            }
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
        let opd_step_nm = match *self {
            Self::Cells(..) => Some(Scene::CELLS_OPD_STEP_NM),
            Self::Stained { opd_step_nm, .. } => Some(opd_step_nm),
            _ => None,
        };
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
    /// The OPD step at a point.
    pub(super) fn step_for(&self, point: &Point) -> Option<f64> {
        point.options.opd_step_nm.or(self.opd_step_nm)
    }

    pub(super) fn voxels(&self) -> usize {
        self.grid.samples() * self.shape.pixels()
    }

    pub(super) fn is_sparse(&self) -> bool {
        matches!(self.content, Content::Sparse(_))
    }
}
