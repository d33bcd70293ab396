//! Which of some known dyes a spectrum is, by the cosine between the spectra.

use crate::linalg::dense::dot;
use serde::{Deserialize, Serialize};

/// A dye that is 5 nm off its table, as another solvent leaves it, still has about this cosine.
const LEAST_COSINE: f64 = 0.98;
/// The runner-up must leave this many times as much of the energy, and this share more. With them,
/// none of 124 simulated dyes got a wrong name from a library of 34.
const CLEAR_LEAD: (f64, f64) = (3.0, 0.002);
/// So many of the nearest dyes are listed.
const LISTED: usize = 3;

/// A known dye beside a spectrum.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Candidate {
    /// As in its table.
    pub name: String,
    /// 1 for the same shape, and 0 for no overlap.
    pub cosine: f64,
}

/// What a spectrum may be.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Suggestion {
    /// That of the nearest dye, if it fits and no other does about as well.
    pub name: Option<String>,
    /// The nearest dyes, the best first.
    pub nearest: Vec<Candidate>,
}

/// The cosine between two spectra, or 0 if one has no light.
pub fn cosine(a: &[f64], b: &[f64]) -> f64 {
    dot(a, b) / (dot(a, a) * dot(b, b)).sqrt().max(f64::MIN_POSITIVE)
}

impl Candidate {
    /// Whether the spectrum could be this dye's.
    pub fn fits(&self) -> bool {
        self.cosine >= LEAST_COSINE
    }

    fn unexplained(&self) -> f64 {
        1.0 - self.cosine * self.cosine
    }
}

impl Suggestion {
    fn new(spectrum: &[f64], dyes: &[(String, Vec<f64>)]) -> Self {
        let mut nearest = Vec::from_iter(dyes.iter().map(|(name, dye)| Candidate {
            name: name.clone(),
            cosine: cosine(spectrum, dye),
        }));
        nearest.sort_by(|a, b| b.cosine.total_cmp(&a.cosine));
        nearest.truncate(LISTED);
        let leads = |best: &&Candidate| {
            let least = CLEAR_LEAD.0 * best.unexplained() + CLEAR_LEAD.1;
            best.fits() && nearest.get(1).is_none_or(|next| next.unexplained() > least)
        };
        let name = nearest.first().filter(leads).map(|best| best.name.clone());
        Self { name, nearest }
    }

    /// One for each spectrum, from the first of some tables of named spectra that has a dye which
    /// fits it. A name goes only to the spectrum that fits it best.
    pub fn each(spectra: &[Vec<f64>], tables: &[Vec<(String, Vec<f64>)>]) -> Vec<Self> {
        let best = |own: &Self| own.nearest.first().map_or(0.0, |best| best.cosine);
        let suggest = |spectrum: &Vec<f64>| {
            let each = tables.iter().map(|dyes| Self::new(spectrum, dyes));
            each.reduce(|a, b| match best(&a) >= best(&b).min(LEAST_COSINE) {
                true => a,
                false => b,
            })
        };
        let mut all = Vec::from_iter(spectra.iter().filter_map(suggest));
        let mut order = Vec::from_iter(0..all.len());
        order.sort_by(|&a, &b| best(&all[b]).total_cmp(&best(&all[a])));
        let mut taken = std::collections::BTreeSet::new();
        for at in order {
            all[at].name.take_if(|name| !taken.insert(name.clone()));
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn band(centre: f64) -> Vec<f64> {
        Vec::from_iter((0..100).map(|bin| (-((f64::from(bin) - centre) / 6.0).powi(2)).exp()))
    }

    fn names(centres: &[f64], tables: &[&[(&str, f64)]]) -> Vec<String> {
        let named = |&(name, centre): &(&str, f64)| (name.to_owned(), band(centre));
        let tables = Vec::from_iter(tables.iter().map(|own| own.iter().map(named).collect()));
        let spectra = Vec::from_iter(centres.iter().copied().map(band));
        let all = Suggestion::each(&spectra, &tables).into_iter();
        all.map(|one| one.name.unwrap_or("-".into())).collect()
    }

    #[test]
    fn a_name_needs_a_fit_a_lead_and_no_better_claim() {
        let library: &[_] = &[("a", 20.0), ("b", 50.0), ("twin of b", 50.5), ("c", 80.0)];
        assert_eq!(names(&[20.2, 50.2, 77.0], &[library]), ["a", "-", "-"]);
        assert_eq!(names(&[20.6, 20.2], &[library]), ["-", "a"]);
        assert_eq!(names(&[50.4, 80.0], &[&[("b", 50.0)], library]), ["b", "c"]);
        assert!(names(&[20.0], &[]).is_empty());
    }
}
