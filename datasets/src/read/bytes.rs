//! Reading a file within a size limit, through gzip and text encodings.

use std::io;
use std::io::{BufReader, Read};
use std::path::Path;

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

/// The text, and whether it was in another encoding than UTF-8.
pub(super) fn decode(path: &Path, bytes: &[u8]) -> Result<(String, bool), DataError> {
    let decoded = disarm::api::decode_to_utf8(bytes, None, 0.0, true).ok();
    let Some(text) = decoded.map(|decoded| decoded.text).filter(|text| !text.contains('\0')) else {
        return Err(DataError::content(path, "it is not a text file"));
    };
    let is_recoded = !bytes.ends_with(text.as_bytes());
    Ok((text, is_recoded))
}

/// What to say of a file that was in another encoding.
pub(super) const RECODED: &str =
    "the file is not UTF-8, so its encoding was detected; if names look wrong, save it as UTF-8";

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
