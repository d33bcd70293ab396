//! One set of spectra from several acquisitions of the same dyes.
//!
//! A short scan leaves its spectra open, and whatever keeps them inherits that error. So the
//! acquisitions are fitted side by side. Each has its own maps and its own instrument, and in each
//! step adds the others' [`Evidence`] on the spectra to its own.

use super::band::Search;
use super::first_look::{self, FEWEST_FRAMES, FirstLook};
use super::fit::Fit;
use super::fringes::Evidence;
use super::workspace::Workspace;
use super::{Knowledge, Model, origin, sample};
use crate::Result;
use crate::acquisition::{Recording, Schedule};
use crate::finding::{Code, Finding, Verdict};

/// On simulated time-lapses the spectra have settled after so many steps.
const STEPS: usize = 12;
/// The most frames of all acquisitions together. It bounds the time and the memory.
const MAX_FRAMES: usize = 1024;
/// Spectra whose error is below this share of the cube's energy, -30 dB, are good enough.
const LEAST_ERROR: f64 = 1e-3;
/// An acquisition holds another dye if the model leaves a component with this share of its fringes.
const FOREIGN_SHARE: f64 = 0.02;

/// What [`learn`](super::learn) takes of one acquisition.
#[derive(Debug, Clone)]
pub struct Sampled {
    /// What is known of it.
    pub known: Knowledge,
    /// Its exposures.
    pub schedule: Schedule,
    /// The recordings of its [`patches`](super::patches).
    pub patches: Vec<Recording>,
}

impl Sampled {
    /// Whether the spectra of both have the same bins and the same prior.
    fn goes_with(&self, other: &Self) -> bool {
        let (a, b) = (&self.known, &other.known);
        (a.grid, a.opd_step_nm, &a.image) == (b.grid, b.opd_step_nm, &b.image)
            && (&a.band, &a.frequencies, &a.dyes) == (&b.band, &b.frequencies, &b.dyes)
            && (FEWEST_FRAMES..=MAX_FRAMES).contains(&self.schedule.exposures().len())
    }
}

impl Model {
    /// How many further acquisitions are worth [pooling](pool) with its own. There are none if its
    /// spectra are good, or better than its maps.
    pub fn wanted_companions(&self) -> usize {
        match self.budget.spectra > self.budget.maps.max(LEAST_ERROR) {
            true => (MAX_FRAMES / self.rig.frames.len()).saturating_sub(1),
            false => 0,
        }
    }
}

/// An acquisition with the model's dyes, unless they do not explain it.
fn adopted<'w, 'a>(
    work: &'w mut Workspace<'a>,
    model: &Model,
    search: &Search,
) -> Option<(Fit<'w, 'a>, FirstLook)> {
    let look = first_look::look(work, search).ok()?;
    let starts = origin::starts(work.known, search, &work.rig.frames, &look.modulation);
    let mut fit = Fit::start(work, search, &starts[0], &look);
    let spectra = model.fringe_spectra();
    fit.adopt(&spectra, &model.levels[..model.joint], model.joint);
    let is_foreign = (fit.left_over.as_ref())
        .is_some_and(|rest| rest.is_real() && rest.energy > FOREIGN_SHARE * fit.fringe_energy());
    let is_upright = (fit.fringes.components.iter().zip(spectra.outer_iter()))
        .all(|(own, shared)| own.spectrum.dot(&shared) > 0.0);
    (is_upright && !is_foreign).then_some((fit, look))
}

/// Gives all the priors of the first, each in its own scale. Their whitened spectra are then the same.
fn share_priors(fits: &mut [Fit]) {
    let (first, others) = fits.split_first_mut().expect("there are several");
    for fit in others {
        for (own, shared) in (fit.fringes.components.iter_mut()).zip(&first.fringes.components) {
            let factor = own.spectrum.dot(&shared.spectrum) / shared.spectrum.dot(&shared.spectrum);
            own.prior = shared.prior.clone();
            own.prior.scale(factor);
        }
    }
}

fn step(fits: &mut [Fit]) {
    share_priors(fits);
    let (mut rounds, mut evidence) = (Vec::new(), Vec::new());
    for fit in fits.iter_mut() {
        let curves = fit.curves();
        let equations = fit.work.round(&curves);
        evidence.push((fit.fringes).evidence(&equations, &fit.work.rig, &curves.nodes));
        rounds.push((equations, curves.nodes));
    }
    for (at, (fit, (equations, nodes))) in fits.iter_mut().zip(rounds).enumerate() {
        let others = evidence[..at].iter().chain(&evidence[at + 1..]);
        fit.fringes.borrowed = Evidence::sum(others.flatten());
        fit.follow(equations, &nodes, &[(0..fit.dyes, 1)], true);
    }
}

/// The model of `own` anew, with spectra that explain the `others` too. Those with other dyes are
/// left out. It is `None` if none is left, or if the result has lost a dye.
pub fn pool(model: &Model, own: &Sampled, others: &[Sampled]) -> Result<Option<Model>> {
    let others = others.iter().filter(|other| other.goes_with(own));
    let mut works = Vec::new();
    for one in std::iter::once(own).chain(others) {
        one.known.check(&one.schedule, &one.patches)?;
        let patches = sample::choose(&one.known.image, &one.patches);
        works.push(Workspace::new(&one.known, &one.schedule, patches));
    }
    let _choice = own.known.simd.choose();
    let search = Search::over(&own.known, model.searched.clone());
    let mut each = works.iter_mut().map(|work| adopted(work, model, &search));
    let Some((first, look)) = each.next().flatten() else {
        return Ok(None);
    };
    let mut fits = vec![first];
    fits.extend(each.flatten().map(|(fit, _)| fit));
    if fits.len() == 1 {
        return Ok(None);
    }
    fits[0].fringes.release_spectra();
    (0..STEPS).for_each(|_| step(&mut fits));
    fits[0].add_weak_ones();

    let message = format!(
        "The spectra were learned from this acquisition and {} more.",
        fits.len() - 1
    );
    Ok(Model::new(&mut fits[0], &search, &look, None)
        .filter(|pooled| pooled.dyes.spectra.len() >= model.dyes.spectra.len())
        .map(|pooled| pooled.with_finding(Finding::new(Code::Pooled, Verdict::Good, message))))
}
