//! The acquisitions of a series as images: one for each well, position and channel, over time and z.

use super::{Planes, Volume};
use crate::PixelSize;
use crate::stack::{Place, Well};
use std::collections::{BTreeMap, BTreeSet};

/// Cubes that share their planes and their size. A lone cube is an album of one.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Album {
    /// What each cube's planes stand for.
    pub planes: Planes,
    /// Their rows and columns.
    pub shape: [usize; 2],
    /// Where each cube stands.
    pub places: Vec<Place>,
    /// The size of a pixel at the specimen.
    pub pixel_size: Option<PixelSize>,
    /// The distance between the planes of a z-stack.
    pub z_step_um: Option<f64>,
    /// The interval of a time-lapse.
    pub time_step_s: Option<f64>,
}

/// Gives the cube of a place by its number, or `None` if it has none. Its values are then NaN.
pub type Load<'a, E> = &'a mut dyn FnMut(usize) -> Result<Option<Volume>, E>;

/// One image of an album.
pub(super) struct Image {
    pub(super) name: String,
    pub(super) well: Option<Well>,
    /// The numbers of its places, by time and then z.
    pub(super) cubes: Vec<Option<usize>>,
}

impl Album {
    /// An album of one cube.
    pub fn new(planes: Planes, shape: [usize; 2], pixel_size: Option<PixelSize>) -> Self {
        Self {
            planes,
            shape,
            places: vec![Place::default()],
            pixel_size,
            z_step_um: None,
            time_step_s: None,
        }
    }

    /// The time points that occur, and the planes of the z-stack.
    fn indices(&self) -> [Vec<Option<usize>>; 2] {
        [|place: &Place| place.time, |place: &Place| place.z]
            .map(|index| Vec::from_iter(self.places.iter().map(index).collect::<BTreeSet<_>>()))
    }

    /// How many time points and planes of z each image has.
    pub(super) fn extent(&self) -> [usize; 2] {
        self.indices().map(|all| all.len())
    }

    pub(super) fn images(&self) -> Vec<Image> {
        let (mut images, [times, depths]) = (BTreeMap::new(), self.indices());
        for (number, place) in self.places.iter().enumerate() {
            let mut shared = place.clone();
            let time = times.partition_point(|&other| other < shared.time);
            let z = depths.partition_point(|&other| other < shared.z);
            (shared.time, shared.z) = (None, None);
            let empty = || vec![None; times.len() * depths.len()];
            images.entry(shared).or_insert_with(empty)[time * depths.len() + z] = Some(number);
        }
        let image = |(place, cubes): (Place, _)| Image {
            name: match place == Place::default() {
                true if self.planes.axis().is_none() => "maps".into(),
                true => "cube".into(),
                false => place.to_string(),
            },
            well: place.well,
            cubes,
        };
        images.into_iter().map(image).collect()
    }
}

/// The numbers of the images in each well. It is empty unless they make a plate.
pub(super) fn wells(images: &[Image]) -> BTreeMap<Well, Vec<usize>> {
    let mut wells = BTreeMap::<_, Vec<usize>>::new();
    for (number, image) in images.iter().enumerate() {
        let Some(well) = image.well else {
            return BTreeMap::new();
        };
        wells.entry(well).or_default().push(number);
    }
    wells
}

impl Volume {
    pub(super) fn album(&self) -> Album {
        Album::new(self.planes.clone(), [self.rows, self.cols], self.pixel_size)
    }
}
