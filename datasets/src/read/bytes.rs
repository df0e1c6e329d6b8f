//! Reading a file within limits, through compression and text encodings.

use std::io;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use liblzma::stream::{CONCATENATED, Stream};

use super::flaw::Flaw;
use crate::DataError;

/// The most that a data file, or an array in an archive, may hold once unpacked.
pub(super) const MAX_BYTES: u64 = 2 << 30;
/// Packed data up to this size is read in one go. Larger data is first measured without being
/// kept, so that a small file cannot make us allocate the limit.
const TRUSTED_BYTES: u64 = 64 << 20;

/// The most rows that a table may have, empty ones included. This is twice the largest MovieLens.
pub(super) const MAX_ROWS: usize = 1 << 26;
/// `xz -9` needs a quarter of this to unpack.
const MAX_XZ_MEMORY: u64 = 256 << 20;
pub(super) const PACKED_ENDINGS: [&str; 5] = [".gz", ".zst", ".zstd", ".bz2", ".xz"];

pub(super) type Consumer<'a> = &'a mut dyn FnMut(&mut dyn Read) -> io::Result<()>;

#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub(super) bytes: u64,
    /// Only text has this limit.
    pub(super) lines: Option<usize>,
}

/// Gives `consume` the content of a `stream` that may be compressed.
pub(super) fn unpacked(stream: &mut dyn Read, consume: Consumer) -> io::Result<()> {
    let mut stream = BufReader::new(stream);
    match stream.fill_buf()? {
        [0x1f, 0x8b, ..] => consume(&mut flate2::bufread::MultiGzDecoder::new(stream)),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => consume(&mut zstd::Decoder::with_buffer(stream)?),
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', ..] => {
            consume(&mut bzip2::bufread::MultiBzDecoder::new(stream))
        }
        [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            let decoder = Stream::new_stream_decoder(MAX_XZ_MEMORY, CONCATENATED)?;
            consume(&mut liblzma::bufread::XzDecoder::new_stream(stream, decoder))
        }
        _ => consume(&mut stream),
    }
}

/// All of a stream that `with_stream` can open more than once, of about the `expected` size.
pub(super) fn bounded(
    path: &Path,
    expected: u64,
    limits: Limits,
    mut with_stream: impl FnMut(Consumer) -> io::Result<()>,
) -> Result<Vec<u8>, DataError> {
    let failed = |cause: io::Error| match cause.raw_os_error() {
        Some(_) => DataError::io(path)(cause),
        None => {
            DataError::content(path, format!("the packed data is truncated or damaged ({cause})"))
        }
    };
    let mut bytes = Vec::with_capacity(TRUSTED_BYTES.min(expected) as usize);
    let mut size = 0;
    // Lines may end with either byte, or with both.
    let mut line_ends = [(b'\n', 0), (b'\r', 0)];
    let mut exceeded_lines = None;
    with_stream(&mut |stream| {
        let mut stream = BufReader::with_capacity(1 << 16, stream.take(limits.bytes + 1));
        while exceeded_lines.is_none() {
            let piece = stream.fill_buf()?;
            let len = piece.len();
            if len == 0 {
                break;
            }
            size += len as u64;
            if size <= TRUSTED_BYTES {
                bytes.extend_from_slice(piece);
            }
            for (end, count) in line_ends.iter_mut().filter(|_| limits.lines.is_some()) {
                *count += memchr::memchr_iter(*end, piece).count();
                exceeded_lines = exceeded_lines.or(limits.lines.filter(|most| *count > *most));
            }
            stream.consume(len);
        }
        Ok(())
    })
    .map_err(failed)?;
    if let Some(most) = exceeded_lines {
        return Err(DataError::content(path, Flaw::TooMany(most, "lines")));
    }
    if size > limits.bytes {
        return Err(too_large(path, limits.bytes));
    }
    if size > bytes.len() as u64 {
        bytes = Vec::new();
        bytes
            .try_reserve_exact(size as usize)
            .map_err(|_| DataError::content(path, Flaw::NoMemory))?;
        bytes.resize(size as usize, 0);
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

    use super::Limits;
    use crate::read::Source;

    #[test]
    fn a_gzip_that_expands_past_a_limit_is_refused() {
        let content = b"1,2\n".repeat(20 << 20);
        let mut file = tempfile::NamedTempFile::new().unwrap();
        let mut packer = flate2::write::GzEncoder::new(&mut file, flate2::Compression::fast());
        packer.write_all(&content).unwrap();
        packer.finish().unwrap();
        let read = |bytes, lines| Source::file(file.path()).read_within(Limits { bytes, lines });
        assert!(read(70 << 20, None).unwrap_err().to_string().contains("limit of 70 MiB"));
        assert!(read(80 << 20, Some(9)).unwrap_err().to_string().contains("limit of 9 lines"));
        assert!(read(80 << 20, Some(20 << 20)).unwrap() == content);
    }
}
