//! The files that other programs open, painted from a run's units.

use super::run::Context;
use crate::cube::Content;
use crate::ledger::{Ledger, Part};
use crate::reconstruct::physical::MODEL;
use crate::reconstruct::{Components, Recipe, Written};
use crate::spectra::block::Block;
use crate::store::behind;
use crate::team::Team;
use crate::{Error, Result};
use fti_formats::export::{Canvas, Planes, ome_xml};
use fti_formats::table::{Cell, Writer};
use std::borrow::Cow;
use std::ops::RangeInclusive;

pub(super) const CUBE: &str = "cube.ome.tif";
pub(super) const SPECTRA: &str = "components.csv";
pub(super) const MAPS: &str = "components.ome.tif";
pub(super) const ABUNDANCES: &str = "abundances.ome.tif";

/// The files that a run with this recipe has.
pub(super) fn names(recipe: &Recipe) -> Vec<&'static str> {
    let mut names = vec![CUBE];
    if recipe.choice.is_physical {
        names.extend([SPECTRA, MAPS, MODEL]);
    }
    names.extend(recipe.dye_names().first().map(|_| ABUNDANCES));
    names
}

/// Writes them on the leader, with all threads of its process. The other workers get no parts.
pub(super) fn write(
    context: Context,
    written: &Written,
    bins: RangeInclusive<usize>,
    team: &Team,
) -> Result<Vec<Part>> {
    if !team.is_leader() || context.job.output.is_in_memory() {
        return Ok(Vec::new());
    }
    let painter = Painter {
        context,
        written,
        team,
    };
    let (recipe, step_nm) = (context.problem.recipe, context.frames.report.opd_step_nm);
    let bins: Vec<usize> = bins.rev().collect();
    let wavelength = |&bin: &usize| recipe.output_grid().wavelength_nm(bin as f64, step_nm);
    let wavelengths: Vec<f64> = bins.iter().map(wavelength).collect();

    let planes = Planes::Nanometres(wavelengths.clone());
    let mut parts = vec![painter.paint(CUBE, &planes, &|block, plane| block.plane(bins[plane]))?];
    if let Some(components) = &written.outcome.components {
        parts.push(spectra(&written.ledger, components, &bins, &wavelengths)?);
        parts.push(painter.paint(
            MAPS,
            &components.planes(recipe.output_grid(), Some(step_nm)),
            &|block, plane| block.plane_of(&block.layers.components, Some(plane)),
        )?);
    }
    if !recipe.dye_names().is_empty() {
        let planes = Planes::of_maps(recipe.dye_names().to_vec(), &recipe.dye_peaks_nm());
        parts.push(painter.paint(ABUNDANCES, &planes, &|block, plane| {
            block.plane_of(&block.layers.abundances, Some(plane))
        })?);
    }
    Ok(parts)
}

fn spectra(
    ledger: &Ledger,
    components: &Components,
    bins: &[usize],
    wavelengths: &[f64],
) -> Result<Part> {
    let header = std::iter::once("nm".to_owned()).chain(components.names());
    let mut table = Writer::new(Vec::new(), header)?;
    for (&bin, &nm) in bins.iter().zip(wavelengths) {
        let heights = components
            .spectra
            .iter()
            .map(|spectrum| Cell::from(spectrum[bin] as f32));
        table.row(std::iter::once(nm.into()).chain(heights))?;
    }
    ledger.put_named(SPECTRA, table.finish()?)
}

struct Painter<'a, 't> {
    context: Context<'a>,
    written: &'a Written,
    team: &'a Team<'t>,
}

/// One plane of a block, by its number in the file.
type Pick<'a> = &'a (dyn for<'b> Fn(&'b Block, usize) -> Cow<'b, [f32]> + Sync);

/// Joins planes of so many rows each.
fn side_by_side<'a>(planes: impl Iterator<Item = Cow<'a, [f32]>>, rows: usize) -> Cow<'a, [f32]> {
    let mut planes = Vec::from_iter(planes);
    if planes.len() == 1 {
        return planes.remove(0);
    }
    let line = |row| {
        planes
            .iter()
            .map(move |own| &own[row * (own.len() / rows)..][..own.len() / rows])
    };
    Vec::from_iter((0..rows).flat_map(line)).concat().into()
}

impl Painter<'_, '_> {
    /// How many units are painted together: those that span the image, as far as memory allows. Whole
    /// rows go into the file in one write, and a part of a row takes a write of its own.
    fn units_abreast(&self) -> Result<usize> {
        const MOST_BYTES: u64 = 32 << 20;
        let Some(first) = self.written.units.first() else {
            return Ok(1);
        };
        let Content::Block(block) = Content::read(&self.context.job.output, &first.part)? else {
            return Ok(1);
        };
        let across = self
            .context
            .problem
            .survey
            .window
            .cols
            .len()
            .div_ceil(block.header.window.cols.len());
        Ok(across
            .min((MOST_BYTES / first.part.bytes.max(1)) as usize)
            .max(1))
    }

    fn paint(&self, name: &str, planes: &Planes, pick: Pick) -> Result<Part> {
        let (output, units) = (&self.context.job.output, &self.written.units);
        let shape = self.context.problem.survey.window.shape();
        let unwritten = |error: fti_formats::Error| Error::from(error).at(output.join(name));
        let stage = format!("writing {name}");
        let threads = self.team.threads() * output.depth() / 2;
        let abreast = self.units_abreast()?;
        self.written.ledger.fill_named(name, |file| {
            let description = ome_xml(
                planes,
                shape.rows,
                shape.cols,
                self.context.frames.report.pixel_size_um,
            );
            let canvas = Canvas::new(file, [planes.count(), shape.rows, shape.cols], description)
                .map_err(unwritten)?;
            let each = units.chunks(abreast).enumerate().map(|(done, units)| {
                self.team.report(
                    &stage,
                    (done * abreast) as u64,
                    self.written.units.len() as u64,
                );
                Ok(units)
            });
            behind(each, threads, |units| {
                let mut blocks = Vec::new();
                for unit in units {
                    blocks.extend(Content::read(output, &unit.part)?.into_blocks());
                }
                let touch = |a: &Block, b: &Block| {
                    let (a, b) = (&a.header.window, &b.header.window);
                    a.rows == b.rows && a.cols.end == b.cols.start
                };
                for band in blocks.chunk_by(touch) {
                    let [first, last] = [0, band.len() - 1].map(|at| &band[at].header.window);
                    for plane in 0..planes.count() {
                        let values =
                            side_by_side(band.iter().map(|own| pick(own, plane)), first.rows.len());
                        (canvas.put(
                            plane,
                            first.rows.clone(),
                            first.cols.start..last.cols.end,
                            &values,
                        ))
                        .map_err(unwritten)?;
                    }
                }
                Ok(())
            })?;
            self.team
                .report(&stage, units.len() as u64, units.len() as u64);
            Ok(())
        })
    }
}
