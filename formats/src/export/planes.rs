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
}

impl Planes {
    /// The number of planes.
    pub fn count(&self) -> usize {
        match self {
            Self::Nanometres(all) | Self::Wavenumbers(all) | Self::Bins(all) => all.len(),
            Self::Named(names) => names.len(),
        }
    }

    /// The unit and the values of a spectral axis.
    pub fn axis(&self) -> Option<(&'static str, &[f64])> {
        match self {
            Self::Nanometres(values) => Some(("nm", values)),
            Self::Wavenumbers(values) => Some(("cm-1", values)),
            Self::Bins(values) => Some(("bin", values)),
            Self::Named(_) => None,
        }
    }

    /// A plane's name, such as `594.000 nm`.
    pub fn label(&self, plane: usize) -> String {
        match self {
            Self::Nanometres(values) => format!("{:.3} nm", values[plane]),
            Self::Wavenumbers(values) => format!("{:.3} cm-1", values[plane]),
            Self::Bins(values) => format!("bin {}", values[plane]),
            Self::Named(names) => names[plane].clone(),
        }
    }

    /// A plane's wavelength, if it has a finite one.
    pub(super) fn wavelength_nm(&self, plane: usize) -> Option<f64> {
        let wavelength = match self {
            Self::Nanometres(values) => values[plane],
            Self::Wavenumbers(values) => 1e7 / values[plane],
            _ => return None,
        };
        wavelength.is_finite().then_some(wavelength)
    }
}
