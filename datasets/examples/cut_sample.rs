//! Cuts the bundled sample from the full Fashion-MNIST: `cut_sample FULL_FOLDER OUT_FOLDER`.

use std::fs::File;
use std::io::{Read, Write};
use std::path::PathBuf;

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folders: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [full, out] = &folders[..] else {
        return Err("usage: cut_sample FULL_FOLDER OUT_FOLDER".into());
    };
    for (part, count) in [("train", 10_000u32), ("t10k", 2_000)] {
        for (kind, header, item) in [("images-idx3", 16, 784), ("labels-idx1", 8, 1)] {
            let name = format!("{part}-{kind}-ubyte.gz");
            let mut bytes = vec![0; header + item * count as usize];
            GzDecoder::new(File::open(full.join(&name))?).read_exact(&mut bytes)?;
            bytes[4..8].copy_from_slice(&count.to_be_bytes());
            let mut packer = GzEncoder::new(File::create(out.join(&name))?, Compression::best());
            packer.write_all(&bytes)?;
            packer.finish()?;
        }
    }
    Ok(())
}
