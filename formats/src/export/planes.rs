//! What the planes of a cube stand for.

/// One entry a plane.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Planes {
    /// Wavelengths.
    Nanometres(Vec<f64>),
    /// Wavenumbers in cm⁻¹.
    Wavenumbers(Vec<f64>),
    /// Spectral bins, when the OPD step is not known.
    Bins(Vec<f64>),
    /// Maps of their own, such as one a dye.
    Named(Vec<String>),
    /// Maps of dyes, each with the wavelength of its peak in nm, which gives it its colour.
    Dyes(Vec<(String, f64)>),
}

impl Planes {
    /// Maps with these names, which are dyes if each has the wavelength of its peak.
    pub fn of_maps(names: Vec<String>, peaks_nm: &[f64]) -> Self {
        match peaks_nm.len() == names.len() {
            true => Self::Dyes(names.into_iter().zip(peaks_nm.iter().copied()).collect()),
            false => Self::Named(names),
        }
    }

    /// The number of planes.
    pub fn count(&self) -> usize {
        match self {
            Self::Nanometres(all) | Self::Wavenumbers(all) | Self::Bins(all) => all.len(),
            Self::Named(names) => names.len(),
            Self::Dyes(dyes) => dyes.len(),
        }
    }

    /// The unit and the values of a spectral axis.
    pub fn axis(&self) -> Option<(&'static str, &[f64])> {
        match self {
            Self::Nanometres(values) => Some(("nm", values)),
            Self::Wavenumbers(values) => Some(("cm-1", values)),
            Self::Bins(values) => Some(("bin", values)),
            Self::Named(_) | Self::Dyes(_) => None,
        }
    }

    /// A plane's name, such as `594.000 nm`.
    pub fn label(&self, plane: usize) -> String {
        match self {
            Self::Nanometres(values) => format!("{:.3} nm", values[plane]),
            Self::Wavenumbers(values) => format!("{:.3} cm-1", values[plane]),
            Self::Bins(values) => format!("bin {}", values[plane]),
            Self::Named(names) => names[plane].clone(),
            Self::Dyes(dyes) => dyes[plane].0.clone(),
        }
    }

    /// The same, rounded for a legend. Light is known by its wavelength up to the near infrared.
    pub(super) fn caption(&self, plane: usize) -> String {
        const LONGEST_NM: f64 = 2500.0;
        match (self, self.wavelength_nm(plane)) {
            (Self::Dyes(dyes), Some(nm)) => format!("{} ({nm:.0} nm)", dyes[plane].0),
            (Self::Wavenumbers(values), nm) if nm.is_none_or(|nm| nm > LONGEST_NM) => {
                format!("{:.0} cm⁻¹", values[plane])
            }
            (_, Some(nm)) => format!("{nm:.0} nm"),
            (_, None) => self.label(plane),
        }
    }

    /// A plane's wavelength, if it has a finite one.
    pub(super) fn wavelength_nm(&self, plane: usize) -> Option<f64> {
        let wavelength = match self {
            Self::Nanometres(values) => values[plane],
            Self::Wavenumbers(values) => 1e7 / values[plane],
            Self::Dyes(dyes) => dyes[plane].1,
            _ => return None,
        };
        wavelength.is_finite().then_some(wavelength)
    }
}
