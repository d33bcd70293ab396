//! Stands in for the optimised designs, which are not built yet.
#![allow(missing_docs)]
use crate::{Error, Location, Result};
use fti_operators::acquisition::{Band, OpdGrid, Pattern, Scheme, Shape};
#[derive(serde::Serialize)]
pub struct Dyes;
pub struct Designer;
pub struct Design {
    pub pattern: Pattern,
    pub band: Band,
    pub predicted_rsnr_db: f64,
}
fn no<T>() -> Result<T> {
    Err(Error::Other("optimised designs are not built yet".into()))
}
pub fn read_dyes(_: &Location) -> Result<Dyes> {
    no()
}
impl Dyes {
    pub fn band(&self) -> Result<Band> {
        no()
    }
}
impl Designer {
    pub fn for_band(_: OpdGrid, _: f64, _: Band, _: f64) -> Result<Self> {
        no()
    }
    pub fn for_dyes(_: OpdGrid, _: f64, _: &Dyes, _: f64) -> Result<Self> {
        no()
    }
    pub fn pattern(&self, _: Scheme, _: Shape, _: usize, _: u64) -> Result<Pattern> {
        no()
    }
    pub fn frames(&self, _: Scheme, _: Shape, _: usize, _: u64) -> Result<Design> {
        no()
    }
    pub fn fewest(&self, _: Scheme, _: Shape, _: f64, _: u64) -> Result<Design> {
        no()
    }
}
