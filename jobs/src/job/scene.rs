//! The `[scene]` of a sweep.

use super::section::{Entry, Section};
use fti_operators::acquisition::{OpdGrid, Shape};
use fti_operators::scene::Scene;
use fti_operators::theory::Sparsity;
use fti_pipeline::Result;
use fti_pipeline::sweep::Specimen;

fti_operators::named_enum! {
    enum Kind {
        Cells = "cells",
        Cube = "cube",
        Sparse = "sparse",
    }
}

const SIZE_KEYS: [&str; 4] = ["kind", "opd_samples", "rows", "cols"];

/// The sizes default to the paper's.
pub(super) fn specimen(scene: &mut Section, opd_step_nm: Option<&Entry>) -> Result<Specimen> {
    let has_path = scene.entries().any(|entry| entry.key == "path");
    let specimen =
        match scene
            .take("kind")?
            .unwrap_or(if has_path { Kind::Cube } else { Kind::Cells })
        {
            Kind::Cube => {
                scene.allow(&["kind", "path"])?;
                Specimen::Cube(scene.location("path")?)
            }
            Kind::Cells => {
                scene.allow(&[&SIZE_KEYS[..], &["dyes"]].concat())?;
                let (grid, shape) = size(scene, 64)?;
                if scene.entries().any(|entry| entry.key == "dyes") {
                    let step = opd_step_nm.map(|entry| entry.decode(entry.json()?));
                    Specimen::Stained {
                        grid,
                        shape,
                        dyes: scene.location("dyes")?,
                        opd_step_nm: step.transpose()?.unwrap_or(Scene::CELLS_OPD_STEP_NM),
                    }
                } else {
                    Specimen::Cells(grid, shape)
                }
            }
            Kind::Sparse => {
                scene.allow(
                    &[&SIZE_KEYS[..], &["spectral_sparsity", "spatial_sparsity"]].concat(),
                )?;
                let (grid, shape) = size(scene, 8)?;
                let [spectral, spatial] =
                    ["spectral_sparsity", "spatial_sparsity"].map(|key| scene.take(key));
                let sparsity =
                    Sparsity::new(grid, shape, spectral?.unwrap_or(4), spatial?.unwrap_or(4));
                Specimen::Sparse(sparsity.map_err(|error| scene.fault("", error))?)
            }
        };
    specimen
        .check()
        .map_err(|error| scene.fault("rows", error))?;
    Ok(specimen)
}

fn size(scene: &mut Section, side: usize) -> Result<(OpdGrid, Shape)> {
    let grid = scene
        .take("opd_samples")?
        .map_or_else(|| OpdGrid::new(512), Ok)?;
    Ok((
        grid,
        Shape {
            rows: scene.take("rows")?.unwrap_or(side),
            cols: scene.take("cols")?.unwrap_or(side),
        },
    ))
}
