//! Where an HDF5 array's values lie: in its header, in one piece, in chunks, or in other files.

use super::file::{self, Found};
use crate::Result;
use crate::dtype::Dtype;
use crate::error::{ensure, invalid};
use crate::spool::{self, MAX_PIECE_BYTES};
use crate::stack::Array;
use crate::stack::array::Source;
use crate::stack::shared::Shared;
use hdf5_reader::Datatype;
use hdf5_reader::local_heap::LocalHeap;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::DataLayout;
use std::sync::Arc;

/// A run of an array's bytes in a file of their own.
pub(super) struct ExternalPart {
    pub(super) name: String,
    offset: u64,
    bytes: u64,
}

impl Found {
    pub(super) fn array(&self, format: &'static str) -> Result<Array> {
        let (shape, dtype) = (self.shape(), file::dtype(self.dataset.dtype())?);
        ensure!(!shape.is_empty(), "the variable is one number, not a stack");
        self.check_bits(dtype)?;
        let parts = self.external_parts()?;
        if !parts.is_empty() {
            return self.external(format, dtype, parts);
        }
        let input = &self.file.input;
        spool::check_claim(dtype, &shape, input.bytes)?;
        let header = self.file.hdf5.get_or_parse_header(self.dataset.address())?;
        let (mut layout, mut filters) = (None, Vec::new());
        for message in &header.messages {
            match message {
                HdfMessage::DataLayout(own) => layout = Some(&own.layout),
                HdfMessage::FilterPipeline(own) => filters.clone_from(&own.filters),
                _ => {}
            }
        }
        let (input, offset) = match layout.ok_or_else(|| invalid!("the array has no layout"))? {
            DataLayout::Contiguous { address, .. } => {
                let offset = self.offset(*address);
                (
                    input.clone(),
                    offset.ok_or_else(|| invalid!("the array was never filled"))?,
                )
            }
            DataLayout::Compact { data } => (
                Shared::new(Box::new(std::io::Cursor::new(data.clone())))?,
                0,
            ),
            DataLayout::Chunked {
                address,
                chunk_indexing,
                ..
            } => return self.chunked(format, dtype, *address, chunk_indexing.as_ref(), filters),
        };
        dtype.check_size(&shape, input.bytes.saturating_sub(offset))?;
        Ok(Array::contiguous(format, input, dtype, shape, offset))
    }

    /// Addresses count from the end of any user block. One of all ones points nowhere.
    pub(super) fn offset(&self, address: u64) -> Option<u64> {
        let superblock = self.file.hdf5.superblock();
        let is_undefined = hdf5_reader::io::Cursor::is_undefined_offset;
        (!is_undefined(address, superblock.offset_size))
            .then(|| address.saturating_add(superblock.base_address))
    }

    /// Refuses integers that would have to be shifted, or to have their sign extended.
    fn check_bits(&self, dtype: Dtype) -> Result<()> {
        // The datatype's message has their first bit at byte 8, and their number of bits at 10.
        if let Datatype::FixedPoint { signed, .. } = self.dataset.dtype()
            && let Some(&[first, _, bits, _]) = self.dataset.raw_datatype()?.get(8..12)
        {
            ensure!(
                first == 0 && (!signed || usize::from(bits) == 8 * dtype.bytes()),
                "{bits}-bit integers from bit {first} of {dtype} are not supported; save the \
                 array as plain {dtype}"
            );
        }
        Ok(())
    }

    pub(super) fn external_parts(&self) -> Result<Vec<ExternalPart>> {
        let (hdf5, mut parts) = (&self.file.hdf5, Vec::new());
        let (storage, sizes) = (hdf5.storage(), hdf5.superblock());
        for message in &hdf5.get_or_parse_header(self.dataset.address())?.messages {
            let HdfMessage::ExternalFiles(files) = message else {
                continue;
            };
            let (offsets, lengths) = (sizes.offset_size, sizes.length_size);
            let names = LocalHeap::parse_at_storage(storage, files.heap_address, offsets, lengths)?;
            for slot in &files.slots {
                parts.push(ExternalPart {
                    name: names.get_string_storage(slot.name_offset, storage)?,
                    offset: slot.offset,
                    bytes: slot.size,
                });
            }
        }
        Ok(parts)
    }

    fn external(
        &self,
        format: &'static str,
        dtype: Dtype,
        mut parts: Vec<ExternalPart>,
    ) -> Result<Array> {
        let (shape, beside) = (self.shape(), self.file.beside.clone());
        let mut missing = dtype.size_of(&shape);
        for part in &mut parts {
            part.bytes = part.bytes.min(missing);
            missing -= part.bytes;
            ensure!(
                part.bytes == 0
                    || part.offset.saturating_add(part.bytes) <= beside.named(&part.name)?.bytes,
                "{} is cut short: it should hold {} bytes of the array; copy it again",
                part.name,
                part.bytes
            );
        }
        dtype.check_size(&shape, parts.iter().map(|part| part.bytes).sum())?;
        if let [part] = &parts[..] {
            let input = beside.named(&part.name)?;
            return Ok(Array::contiguous(format, input, dtype, shape, part.offset));
        }
        // The last two axes make a brick, wherever the files happen to meet.
        let outer = shape.len().saturating_sub(2);
        let brick = [&vec![1; outer][..], &shape[outer..]].concat();
        let (size, count) = (dtype.size_of(&brick), shape[..outer].iter().product());
        ensure!(
            size <= MAX_PIECE_BYTES && count <= crate::stack::tiff::MAX_PAGES,
            "{count} frames of {size} bytes in external files are past the limits"
        );
        let unpack = move |number: u64| {
            let (mut skipped, mut bytes) = (number * size, Vec::new());
            for part in &parts {
                let wanted = size - bytes.len() as u64;
                let length = wanted.min(part.bytes.saturating_sub(skipped));
                if length > 0 {
                    bytes.extend(
                        beside
                            .named(&part.name)?
                            .get(part.offset + skipped, length)?,
                    );
                }
                skipped = skipped.saturating_sub(part.bytes);
            }
            Ok(Some(bytes))
        };
        let (source, written) = (Source::Packed(Arc::new(unpack)), (0..count).zip(0..));
        Ok(Array::bricked(
            format,
            source,
            dtype,
            [shape, brick],
            written.collect(),
        ))
    }
}
