//! What is around the body of every file of pruw's own: eight bytes of magic, a version of
//! four, and at the end a CRC-32.

use std::io;
use std::io::{Read, Write};

const PREFIX_BYTES: usize = 12;
const CHECKSUM_BYTES: usize = 4;
const PIECE_BYTES: usize = 1 << 20;

/// One kind of file.
pub struct Envelope {
    /// The first bytes of such a file.
    pub magic: &'static [u8; 8],
    /// The version that is written. All from 1 up to it are read.
    pub version: u32,
    /// Whether the checksum covers the magic and the version, as well as the body.
    pub checks_prefix: bool,
}

/// Why a file cannot be opened.
pub enum Unopenable {
    /// It does not begin with the magic.
    OtherKind,
    /// A later release wrote it.
    UnknownVersion,
    /// It was cut off or changed.
    WrongChecksum,
    /// It cannot be read at all.
    Io(io::Error),
}

impl From<io::Error> for Unopenable {
    fn from(cause: io::Error) -> Self {
        Self::Io(cause)
    }
}

/// Takes the next piece of a body.
pub type Sink<'a> = &'a mut dyn FnMut(&[u8]) -> io::Result<()>;

impl Envelope {
    /// Writes a file whose body comes in pieces, so that a large one is never copied whole.
    pub fn write_pieces(
        &self,
        file: &mut dyn Write,
        body: impl FnOnce(Sink) -> io::Result<()>,
    ) -> io::Result<()> {
        let prefix = [&self.magic[..], &self.version.to_le_bytes()].concat();
        let mut checksum = self.start_checksum(&prefix);
        file.write_all(&prefix)?;
        body(&mut |piece| {
            checksum.update(piece);
            file.write_all(piece)
        })?;
        file.write_all(&checksum.finalize().to_le_bytes())
    }

    /// Writes a file with this `body`.
    pub fn write(&self, file: &mut dyn Write, body: &[u8]) -> io::Result<()> {
        self.write_pieces(file, |sink| sink(body))
    }

    /// Reads a file of this `size`, and gives its version. The pieces of its body go to `take` before
    /// the checksum is known, so they count only if this succeeds.
    pub fn read_pieces(
        &self,
        mut file: impl Read,
        size: u64,
        mut take: impl FnMut(&[u8]),
    ) -> Result<u32, Unopenable> {
        let Some(mut unread) = size.checked_sub((PREFIX_BYTES + CHECKSUM_BYTES) as u64) else {
            return Err(Unopenable::OtherKind);
        };
        let mut prefix = [0; PREFIX_BYTES];
        file.read_exact(&mut prefix)?;
        let version = match prefix.strip_prefix(self.magic) {
            Some(&[a, b, c, d]) => u32::from_le_bytes([a, b, c, d]),
            _ => return Err(Unopenable::OtherKind),
        };
        if !(1..=self.version).contains(&version) {
            return Err(Unopenable::UnknownVersion);
        }

        let mut checksum = self.start_checksum(&prefix);
        let mut buffer = vec![0; unread.min(PIECE_BYTES as u64) as usize];
        while unread > 0 {
            let piece = &mut buffer[..unread.min(PIECE_BYTES as u64) as usize];
            file.read_exact(piece)?;
            checksum.update(piece);
            take(piece);
            unread -= piece.len() as u64;
        }
        let mut stored = [0; CHECKSUM_BYTES];
        file.read_exact(&mut stored)?;
        if stored != checksum.finalize().to_le_bytes() {
            return Err(Unopenable::WrongChecksum);
        }
        Ok(version)
    }

    /// The body of a small file, unless that is damaged or of a later version.
    pub fn open(&self, file: &[u8]) -> Option<Vec<u8>> {
        self.open_with_version(file).map(|(_, body)| body)
    }

    /// The same, after the file's version.
    pub fn open_with_version(&self, file: &[u8]) -> Option<(u32, Vec<u8>)> {
        let mut body = Vec::new();
        let version = self
            .read_pieces(file, file.len() as u64, |piece| body.extend_from_slice(piece))
            .ok()?;
        Some((version, body))
    }

    fn start_checksum(&self, prefix: &[u8]) -> crc32fast::Hasher {
        let mut checksum = crc32fast::Hasher::new();
        if self.checks_prefix {
            checksum.update(prefix);
        }
        checksum
    }
}
