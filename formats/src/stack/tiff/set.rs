//! OME-TIFF: the pages that the XML assigns to each image, in one file or in a set of them.

use super::ome::{self, Image, Ome, Run};
use super::{MAX_PAGES, Page, has_signature, read_pages, tags};
use crate::error::{ensure, invalid};
use crate::stack::beside::{Beside, confined};
use crate::stack::reader::Candidate;
use crate::stack::shared::Shared;
use crate::stack::{Array, Metadata, Note, Place, bricks, select};
use crate::{Error, Result, text};
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// A file's pages by their directory, with `None` for a thumbnail.
type Pages = Arc<Vec<Option<Page>>>;

/// The metadata that hold for an opened file. A run in that very file names no file.
pub(super) struct Set {
    ome: Ome,
    notes: Vec<Note>,
}

pub(super) fn no_planes() -> Error {
    invalid!("the OME metadata name no page that is there; was the scan cut short?")
}

/// Opens every image that the metadata list, wherever it lies, and names the files that they need.
/// `None` if there are none but single planes, or if they need no other file and it may not
/// `stand_alone`: frames often carry the metadata of the stack that they were split from.
pub(in crate::stack) fn open_whole_set(
    file: &Candidate,
    stand_alone: bool,
) -> Result<Option<(Array, Vec<String>)>> {
    let Some(set) = Set::read(file)?.filter(|set| stand_alone || !set.file_names().is_empty())
    else {
        return Ok(None);
    };
    let pages = match has_signature(&file.start) {
        true => read_pages(&file.input)?,
        false => Vec::new(),
    };
    let names = set.file_names();
    Ok(set.open(file, &Arc::new(pages), |_| true)?.zip(Some(names)))
}

pub(super) fn named_files(file: Candidate) -> Result<Vec<String>> {
    Ok(Set::read(&file)?.map_or(Vec::new(), |set| set.file_names()))
}

/// The XML in a TIFF file, or in a file of its own.
fn read_xml(input: &Shared) -> Result<Option<Ome>> {
    let texts = match has_signature(&input.get(0, input.bytes.min(4))?) {
        true => tags::descriptions(input)?,
        false => vec![text::decode(&input.all(tags::MAX_DESCRIPTION_BYTES)?)],
    };
    let is_xml = |text: &&String| ome::is_ome(text) && !text.starts_with("ImageJ=");
    texts
        .iter()
        .find(is_xml)
        .map(|xml| Ome::parse(xml))
        .transpose()
}

impl Set {
    pub(super) fn read(file: &Candidate) -> Result<Option<Self>> {
        let Some(mut ome) = read_xml(&file.input)? else {
            return Ok(None);
        };
        let (uuid, mut notes) = (ome.uuid.clone(), Vec::new());
        if let Some(name) = ome.metadata_file.clone() {
            match file.beside.find(&confined(&name))? {
                Some(other) => {
                    ome = (read_xml(&other).map_err(|error| error.at(&name))?).unwrap_or_default();
                }
                None => notes.push(Note::LeftOut(format!(
                    "its OME metadata are in {name:?}, which is not beside it, so its own pages \
                     were taken as the frames"
                ))),
            }
            ome.metadata_file = Some(name);
        }
        // A file that was renamed knows itself by its UUID, or by being the only one.
        let runs = ome.images.iter().flat_map(|image| &image.runs);
        let is_alone = ome.metadata_file.is_none()
            && has_signature(&file.start)
            && runs.map(|run| &run.file).collect::<BTreeSet<_>>().len() == 1;
        for run in ome.images.iter_mut().flat_map(|image| &mut image.runs) {
            let is_own = is_alone
                || uuid.is_some() && run.uuid == uuid && has_signature(&file.start)
                || run.file.as_deref().map(confined).as_deref() == Some(file.name);
            run.file = match run.file.take() {
                _ if is_own => None,
                named => named.or_else(|| ome.metadata_file.clone()),
            };
        }
        // With no `TiffData`, the images follow each other.
        let mut page = 0usize;
        for image in ome.images.iter_mut().filter(|image| image.runs.is_empty()) {
            image.runs.push(Run {
                first: [0; 3],
                page,
                count: Some(image.planes()),
                file: None,
                uuid: None,
            });
            page = page.saturating_add(image.planes());
        }
        Ok(Some(Self { ome, notes }))
    }

    /// That of the first image.
    pub(super) fn metadata(&self) -> Metadata {
        let first = self.ome.images.first();
        Metadata {
            notes: self.notes.clone(),
            ..first.map_or_else(Metadata::default, |image| image.metadata.clone())
        }
    }

    fn file_names(&self) -> Vec<String> {
        let runs = self.ome.images.iter().flat_map(|image| &image.runs);
        let names = runs
            .flat_map(|run| &run.file)
            .chain(&self.ome.metadata_file);
        Vec::from_iter(names.map(|name| confined(name)).collect::<BTreeSet<_>>())
    }

    /// Opens the images that have pages in this file, as when each position has a file of its own.
    pub(super) fn open_own(self, file: &Candidate, pages: &Pages) -> Result<Option<Array>> {
        self.open(file, pages, |image| {
            image.runs.iter().any(|run| run.file.is_none())
        })
    }

    fn open(
        mut self,
        file: &Candidate,
        pages: &Pages,
        is_wanted: fn(&Image) -> bool,
    ) -> Result<Option<Array>> {
        let (unlisted, colours) = (self.unlisted(pages), pages.iter().flatten().next());
        // Single planes are labels and overviews, or else frames that were saved one by one.
        let colours = colours.map_or(1, Page::colours);
        let is_lone = self.ome.images.len() == 1 && pages.len() == 1;
        self.ome
            .images
            .retain(|image| is_lone || image.planes() > colours);
        let mut taken = BTreeMap::new();
        let (mut places, mut images) = (Vec::new(), Vec::new());
        for image in self.ome.images {
            let well = self.ome.wells.get(&image.id).copied();
            let position = taken.entry(well).and_modify(|last| *last += 1).or_insert(0);
            let place = Place {
                well,
                position: Some(*position),
                ..Place::default()
            };
            if is_wanted(&image) {
                places.push((place, image.name.clone()));
                images.push(image);
            }
        }
        if images.is_empty() {
            return Ok(None);
        }
        select::check_count(images.len())?;
        if taken == [(None, 0)].into() {
            places[0].0 = Place::default();
        }
        if unlisted > 0 {
            self.notes.push(Note::LeftOut(format!(
                "{unlisted} pages that the OME metadata do not list were left out"
            )));
        }
        let (own, pages) = ((file.input.clone(), file.beside.clone()), Arc::clone(pages));
        let mut array = Array::series(places, move |index| images[index].array(&own, &pages))?;
        array.shared_notes = self.notes;
        Ok(Some(array))
    }

    /// At least so many pages of the opened file belong to no image.
    fn unlisted(&self, pages: &Pages) -> usize {
        let listed = self.ome.images.iter().flat_map(|image| {
            let own = image.runs.iter().filter(|run| run.file.is_none());
            own.map(|run| run.count.unwrap_or(usize::MAX).min(image.planes()))
        });
        listed.fold(pages.iter().flatten().count(), usize::saturating_sub)
    }
}

impl Image {
    fn planes(&self) -> usize {
        self.lengths.into_iter().fold(1, usize::saturating_mul)
    }

    fn array(&self, own @ (input, beside): &(Shared, Beside), pages: &Pages) -> Result<Array> {
        let mut files: BTreeMap<Option<String>, (Option<Arc<str>>, Pages)> = BTreeMap::new();
        files.insert(None, (None, Arc::clone(pages)));
        let mut bytes = input.bytes;
        for name in self.runs.iter().filter_map(|run| run.file.as_deref()) {
            if let Entry::Vacant(slot) = files.entry(Some(name.into())) {
                let other = beside.named(name)?;
                let pages = read_pages(&other).map_err(|error| error.at(name))?;
                slot.insert((Some(name.into()), Arc::new(pages)));
                bytes += other.bytes;
            }
        }
        let pages_of = |run: &Run| {
            let (name, pages) = &files[&run.file];
            let pages = pages
                .iter()
                .skip(run.page)
                .take(run.count.unwrap_or(usize::MAX));
            (name, pages.flatten())
        };
        let first = self.runs.iter().find_map(|run| pages_of(run).1.next());
        let first = first.ok_or_else(no_planes)?;
        // The colours within a page count as channels, too.
        let mut lengths = self.lengths;
        let channels = self.across.find('C').unwrap_or(0);
        lengths[channels] = lengths[channels].div_ceil(first.colours());
        let count = lengths.into_iter().fold(1, usize::saturating_mul);
        ensure!(
            count <= MAX_PAGES,
            "the OME metadata claim {count} planes, past the limit of {MAX_PAGES}"
        );

        let (mut planes, mut assigned) = (BTreeMap::new(), 0);
        for run in &self.runs {
            ensure!(
                run.first
                    .iter()
                    .zip(&lengths)
                    .all(|(at, length)| at < length),
                "the OME metadata place a page at {:?} of {lengths:?} planes; save the stack again",
                run.first
            );
            let (name, pages) = pages_of(run);
            for (number, page) in (bricks::number(&run.first, &lengths)..count).zip(pages) {
                assigned += 1;
                ensure!(
                    assigned <= 2 * count,
                    "the OME metadata assign the same planes again and again; save the stack again"
                );
                planes.insert(number, (name.clone(), page.clone()));
            }
        }
        let mut array = super::stacked("OME-TIFF", &lengths, planes, own.clone(), bytes)?;
        array.metadata = self.metadata.clone();
        Ok(array.labelled(&format!("{}{}", self.across, first.labels)))
    }
}
