//! Reading a file within a size limit, through gzip and text encodings.

use std::borrow::Cow;
use std::io;
use std::io::{BufReader, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::DataError;

/// The most that a data file, or an array in an archive, may hold once unpacked.
pub(super) const MAX_BYTES: u64 = 2 << 30;
/// Packed data up to this size is read in one go. Larger data is first measured without being
/// kept, so that a small file cannot make us allocate the limit.
const TRUSTED_BYTES: u64 = 64 << 20;

pub(super) type Consumer<'a> = &'a mut dyn FnMut(&mut dyn Read) -> io::Result<()>;

/// All of a stream that `with_stream` can open more than once, of about the `expected` size.
pub(super) fn bounded(
    path: &Path,
    expected: u64,
    limit: u64,
    mut with_stream: impl FnMut(Consumer) -> io::Result<()>,
) -> Result<Vec<u8>, DataError> {
    let failed = |cause: io::Error| match cause.kind() {
        io::ErrorKind::UnexpectedEof | io::ErrorKind::InvalidInput | io::ErrorKind::InvalidData => {
            DataError::content(path, format!("the packed data is truncated or damaged ({cause})"))
        }
        _ => DataError::io(path)(cause),
    };
    let mut bytes = Vec::with_capacity(TRUSTED_BYTES.min(expected) as usize);
    let mut size = 0;
    with_stream(&mut |stream| {
        size = stream.take(TRUSTED_BYTES.min(limit)).read_to_end(&mut bytes)? as u64;
        let mut rest = BufReader::with_capacity(
            (1 << 18).min(size as usize + 1),
            stream.take(limit + 1 - size),
        );
        size += io::copy(&mut rest, &mut io::sink())?;
        Ok(())
    })
    .map_err(failed)?;
    if size > limit {
        return Err(too_large(path, limit));
    }
    if size > bytes.len() as u64 {
        bytes = vec![0; size as usize];
        with_stream(&mut |stream| stream.read_exact(&mut bytes)).map_err(failed)?;
    }
    bytes.shrink_to_fit();
    Ok(bytes)
}

pub(super) fn too_large(path: &Path, limit: u64) -> DataError {
    DataError::content(
        path,
        format!("unpacked, it is larger than the limit of {} MiB", limit >> 20),
    )
}

/// The text, and whether Windows-1252 had to be assumed.
pub(super) fn decode(path: &Path, bytes: Vec<u8>) -> Result<(String, bool), DataError> {
    let mut assumed = false;
    let unmarked_utf16 = match bytes[..] {
        [1..=255, 0, _, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=255, 0, _, ..] => Some((UTF_16BE, 0)),
        _ => None,
    };
    let text = match Encoding::for_bom(&bytes).or(unmarked_utf16) {
        Some((encoding, mark)) => encoding
            .decode_without_bom_handling_and_without_replacement(&bytes[mark..])
            .map(Cow::into_owned)
            .ok_or_else(|| {
                DataError::content(path, format!("it is not valid {}", encoding.name()))
            })?,
        None => String::from_utf8(bytes).unwrap_or_else(|error| {
            assumed = true;
            WINDOWS_1252.decode(error.as_bytes()).0.into_owned()
        }),
    };
    if text.contains('\0') {
        return Err(DataError::content(path, "it is not a text file"));
    }
    Ok((text, assumed))
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    #[test]
    fn a_gzip_that_expands_past_the_limit_is_refused() {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        let mut packer = flate2::write::GzEncoder::new(&mut file, flate2::Compression::fast());
        packer.write_all(&vec![b'1'; 80 << 20]).unwrap();
        packer.finish().unwrap();
        let error =
            crate::read::Source::file(file.path()).read_within(70 << 20).unwrap_err().to_string();
        assert!(error.contains("limit of 70 MiB"), "{error}");
        assert_eq!(
            crate::read::Source::file(file.path()).read_within(80 << 20).unwrap(),
            vec![b'1'; 80 << 20]
        );
    }
}
