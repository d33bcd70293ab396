//! An HDF5 file's groups and links, and the arrays that they lead to.

use crate::dtype::{Dtype, Kind};
use crate::error::{ensure, invalid};
use crate::stack::beside::Beside;
use crate::stack::shared::Shared;
use crate::{Error, Result};
use hdf5_reader::error::Error as Fault;
use hdf5_reader::group::Group;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::link::LinkTarget;
use hdf5_reader::storage::RangeRequestStorage;
use hdf5_reader::{Attribute, ByteOrder, Dataset, Datatype, Hdf5File, OpenOptions};
use std::collections::{HashSet, VecDeque};
use std::sync::Arc;

/// The most groups and arrays that are looked through.
const MAX_OBJECTS: usize = 10_000;

#[derive(Clone)]
pub(in crate::stack) struct File {
    pub(super) hdf5: Hdf5File,
    pub(super) input: Shared,
    pub(super) beside: Beside,
}

/// An array, with the file that holds it. Behind an external link, that is another one.
#[derive(Clone)]
pub(super) struct Found {
    pub(super) path: String,
    pub(super) dataset: Dataset,
    pub(super) file: File,
}

/// A link to an object of another file.
struct ExternalLink {
    path: String,
    file_name: String,
    target: String,
}

impl File {
    pub(in crate::stack) fn open(input: Shared, beside: Beside) -> Result<Self> {
        let reader = input.clone();
        // The library asks only for ranges within the length that it is told.
        let storage = RangeRequestStorage::new(input.bytes, move |offset, length| {
            reader
                .get(offset, length as u64)
                .map_err(|error| match error {
                    Error::Io(error) => Fault::Io(error),
                    _ => Fault::OffsetOutOfBounds(offset),
                })
        });
        let options = OpenOptions::default().with_chunk_cache_bytes(1 << 20);
        let hdf5 = Hdf5File::from_storage_with_options(Arc::new(storage), options)?;
        let (promised, bytes) = (hdf5.superblock().eof_address, input.bytes);
        ensure!(
            promised <= bytes,
            "the header promises {promised} bytes, but there are {bytes}: the file is cut short; \
             copy it again"
        );
        Ok(Self {
            hdf5,
            input,
            beside,
        })
    }

    /// The array at a path within this file. Soft links are followed.
    pub(super) fn find(&self, path: &str) -> Result<Option<Found>> {
        match self.hdf5.dataset(path) {
            Ok(dataset) => Ok(Some(self.found(path.trim_start_matches('/'), dataset))),
            Err(fault) => match cause(fault) {
                Fault::DatasetNotFound(_) | Fault::GroupNotFound(_) => Ok(None),
                other => Err(other.into()),
            },
        }
    }

    /// A short array, if there is one at this path.
    pub(in crate::stack) fn numbers(&self, path: &str) -> Result<Option<Vec<f64>>> {
        let Some(found) = self.find(path)? else {
            return Ok(None);
        };
        let length = found.shape().into_iter().fold(1, usize::saturating_mul);
        crate::stack::check_list(path, length)?;
        let Ok(dtype) = dtype(found.dataset.dtype()) else {
            return Ok(None);
        };
        Ok(Some(dtype.decode_exactly(&found.dataset.read_raw_bytes()?)))
    }

    /// Every numeric array, once, however many links lead to it. Links into other files are
    /// followed, but not those in these files.
    pub(super) fn arrays(&self) -> Result<Vec<Found>> {
        let (mut arrays, links) = self.walk(self.hdf5.root_group()?, String::new())?;
        let (mut followed, mut failure) = (HashSet::new(), None);
        for link in &links {
            if followed.insert((&link.file_name, &link.target)) {
                match self.follow(link) {
                    Ok(found) => arrays.extend(found),
                    Err(error) => failure = Some(error.at(&link.path)),
                }
            }
        }
        arrays.retain(|found| dtype(found.dataset.dtype()).is_ok());
        // A link that leads nowhere matters only if it may have led to the frames.
        let has_stack = arrays.iter().any(|found| found.dataset.ndim() >= 3);
        failure.filter(|_| !has_stack).map_or(Ok(arrays), Err)
    }

    /// The files behind external links and external storage.
    pub(super) fn named_files(&self) -> Result<Vec<String>> {
        let (arrays, links) = self.walk(self.hdf5.root_group()?, String::new())?;
        let mut names: Vec<String> = links.into_iter().map(|link| link.file_name).collect();
        for found in arrays {
            names.extend(found.external_parts()?.into_iter().map(|part| part.name));
        }
        Ok(names)
    }

    fn follow(&self, link: &ExternalLink) -> Result<Vec<Found>> {
        let other = Self::open(self.beside.named(&link.file_name)?, self.beside.clone());
        let other = other.map_err(|error| error.at(&link.file_name))?;
        if let Some(found) = other.find(&link.target)? {
            return Ok(vec![other.found(&link.path, found.dataset)]);
        }
        let group = other.hdf5.group(&link.target)?;
        Ok(other.walk(group, format!("{}/", link.path))?.0)
    }

    fn found(&self, path: &str, dataset: Dataset) -> Found {
        Found {
            path: path.to_owned(),
            dataset,
            file: self.clone(),
        }
    }

    fn walk(&self, root: Group, prefix: String) -> Result<(Vec<Found>, Vec<ExternalLink>)> {
        let (mut arrays, mut links) = (Vec::new(), Vec::new());
        let mut seen = HashSet::from([root.address()]);
        let mut groups = VecDeque::from([(prefix, root)]);
        while let Some((prefix, group)) = groups.pop_front() {
            let (below, datasets) = group.members()?;
            for dataset in datasets {
                if seen.insert(dataset.address()) {
                    arrays.push(self.found(&format!("{prefix}{}", dataset.name()), dataset));
                }
            }
            for group in below {
                // MATLAB keeps its own bookkeeping in groups such as #refs#.
                if !group.name().starts_with('#') && seen.insert(group.address()) {
                    groups.push_back((format!("{prefix}{}/", group.name()), group));
                }
            }
            for message in &self.hdf5.get_or_parse_header(group.address())?.messages {
                if let HdfMessage::Link(link) = message
                    && let LinkTarget::External { filename, path } = &link.target
                {
                    links.push(ExternalLink {
                        path: format!("{prefix}{}", link.name),
                        file_name: filename.clone(),
                        target: path.clone(),
                    });
                }
            }
            ensure!(
                seen.len() + links.len() <= MAX_OBJECTS && prefix.len() < 1024,
                "the file is past the limit of {MAX_OBJECTS} objects to search; name the array \
                 with --variable"
            );
        }
        Ok((arrays, links))
    }
}

impl Found {
    pub(super) fn shape(&self) -> Vec<usize> {
        let lengths = self.dataset.shape().iter();
        lengths.map(|&length| length as usize).collect()
    }
}

pub(super) fn dtype(datatype: &Datatype) -> Result<Dtype> {
    let (kind, size, order) = match *datatype {
        Datatype::FixedPoint {
            size,
            signed,
            byte_order,
        } => (
            [Kind::Unsigned, Kind::Signed][usize::from(signed)],
            size,
            byte_order,
        ),
        Datatype::FloatingPoint { size, byte_order } => (Kind::Float, size, byte_order),
        _ => return Err(invalid!("the array does not hold real numbers")),
    };
    Dtype::new(kind, size.into(), order == ByteOrder::BigEndian)
}

/// The values of an attribute, if they are numbers.
pub(super) fn numbers(attribute: &Attribute) -> Option<Vec<f64>> {
    let mut values = (dtype(&attribute.datatype).ok()?).decode_exactly(&attribute.raw_data);
    values.truncate(attribute.num_elements().ok()? as usize);
    Some(values)
}

fn cause(fault: Fault) -> Fault {
    match fault {
        Fault::Context { source, .. } => cause(*source),
        other => other,
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        /// The layout class of a virtual data set.
        const VIRTUAL: u8 = 3;
        let text = fault.to_string();
        match cause(fault) {
            Fault::Io(error) => error.into(),
            Fault::UnsupportedLayoutClass(VIRTUAL) => invalid!(
                "virtual data sets are not supported ({text}); import their source, or name \
                 another array with --variable"
            ),
            other if other.to_string().starts_with("unsupported") => invalid!(
                "this feature of HDF5 is not supported ({text}); copy the array to a new file, \
                 with gzip or no compression"
            ),
            _ => invalid!("the HDF5 file is damaged or cut short ({text}); copy or save it again"),
        }
    }
}
