//! The settings of a simulated microscope, and the list of all effects.

use super::camera::Camera;
use super::effect::{Effect, within};
use super::interferometer::Interferometer;
use crate::Result;

/// Gives [`Microscope`] a field for each effect, and has the simulator call them in this order.
macro_rules! effects {
    ($($field:ident: $effect:ty,)+) => {
        /// An instrument and its faults.
        #[derive(Debug, Clone, PartialEq)]
        #[non_exhaustive]
        pub struct Microscope {
            /// The photons that the mean pixel gives over the whole scan, at the DC level and
            /// before bleaching. Each becomes one electron.
            pub photons: f64,
            /// The seed of the noise and of all that is random in the faults. Default: 0.
            pub seed: u64,
            /// What makes the fringes.
            pub interferometer: Interferometer,
            /// What counts the light.
            pub camera: Camera,
            $(#[doc = concat!("The effect `", stringify!($field), "`.")] pub $field: $effect,)+
        }

        impl Microscope {
            /// An instrument with no fault but its camera's noise.
            pub fn perfect(photons: f64) -> Self {
                Self {
                    photons,
                    seed: 0,
                    interferometer: Interferometer::default(),
                    camera: Camera::default(),
                    $($field: Default::default(),)+
                }
            }

            pub(super) fn effects(&self) -> Vec<&dyn Effect> {
                vec![$(&self.$field),+]
            }

            fn set_ordinary(&mut self, factor: f64) {
                $(self.$field.set_ordinary(factor);)+
            }
        }
    };
}

effects! {
    origin: super::origin::Origin,
    bleaching: super::bleaching::Bleaching,
    flicker: super::flicker::Flicker,
    blank: super::blank::Blank,
    jitter: super::jitter::Jitter,
    drift: super::drift::Drift,
    blur: super::blur::Blur,
    spikes: super::spikes::Spikes,
    hot_pixels: super::hot_pixels::HotPixels,
}

impl Microscope {
    /// A well-kept instrument: a contrast of 0.9, the origin at 0.3 step, 0.3 rad of dispersion.
    pub fn aligned(photons: f64) -> Self {
        let mut microscope = Self::perfect(photons);
        microscope.interferometer.contrast = 0.9;
        microscope.interferometer.dispersion_rad = 0.3;
        microscope.origin.centre_steps = 0.3;
        microscope
    }

    /// The aligned instrument with `factor` times the ordinary faults: an origin that tilts by one
    /// step, bleaching of 30, 50 and 15 %, 1 % of flicker, 5 nm of jitter, one pixel of drift, 0.6
    /// pixel of blur on masks, and a spike in one sample of 10 000.
    pub fn ordinary(photons: f64, factor: f64) -> Self {
        let mut microscope = Self::aligned(photons);
        microscope.set_ordinary(factor);
        microscope
    }

    /// Refuses settings outside their limits.
    pub fn validate(&self) -> Result<()> {
        within("photons", self.photons, 0.0..=1e15)?;
        self.interferometer.check()?;
        self.camera.check()?;
        self.effects().iter().try_for_each(|effect| effect.check())
    }
}
